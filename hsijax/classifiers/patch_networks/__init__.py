"""CEU-Net, and the networks on patches that it is compared with."""
