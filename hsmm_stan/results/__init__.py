"""What can be done with a fit: use it through the methods of ``hsmm_stan.Fit``."""
