from hsijax.cli import main

main()
