"""The models: use them as ``hsmm_stan.HSMM`` and so on."""
