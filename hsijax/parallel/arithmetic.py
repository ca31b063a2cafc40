from hsijax.parallel.costs import flops_of as flops_of
