"""A Stan program that a user wrote: use it through ``hsmm_stan.StanModel``."""
