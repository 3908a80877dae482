"""The key under which a saved fit names each model, part and prior, and the module that holds the class today.

A key is a promise, since files hold it. When a class moves, change its module here and leave the key as it is.
"""

_KEYS_BY_MODULE = {
    "priors": (
        "priors.Normal priors.HalfNormal priors.StudentT priors.LogNormal priors.Gamma priors.Exponential "
        "priors.InverseGamma priors.Beta priors.BetaPrime priors.Uniform priors.VonMises priors.Fixed "
        "priors.Dirichlet priors.LKJ"
    ),
    "dwell.belief": "dwell.Prior",
    "dwell.continuous": "dwell.Exponential dwell.Erlang",
    "dwell.free": "dwell.Free",
    "dwell.geometric": "dwell.Geometric",
    "dwell.negative_binomial": "dwell.NegativeBinomial",
    "dwell.poisson": "dwell.Poisson dwell.ZeroTruncatedPoisson dwell.PoissonMixture",
    "emissions.angles": "emissions.VonMises emissions.WrappedCauchy",
    "emissions.categorical": "emissions.Categorical",
    "emissions.channels": "emissions.Stacked",
    "emissions.classifier": "emissions.Classifier",
    "emissions.counts": "emissions.Poisson emissions.NegativeBinomial",
    "emissions.custom": "emissions.Custom",
    "emissions.gaussian": "emissions.Gaussian emissions.MultivariateGaussian",
    "emissions.harmonic": "emissions.Harmonic",
    "emissions.mixture": "emissions.GaussianMixture",
    "emissions.positive": "emissions.LogNormal emissions.Gamma",
    "emissions.shares": "emissions.Bernoulli emissions.Binomial emissions.Beta",
    "emissions.spline": "emissions.PSpline",
    "emissions.student_t": "emissions.StudentT",
    "emissions.weibull": "emissions.Weibull",
    "switching.logit": "switching.Logit",
    "models.hierarchical.model": "models.Hierarchical",
    "models.harmonic.hdp": "models.HDPHMM",
    "models.harmonic.model": "models.HarmonicHMM",
    "models.hsmm.model": "models.HSMM",
    "models.sleep.model": "models.SleepHSMM",
    "models.spline.conditional": "models.ConditionalHMM",
    "models.spline.model": "models.SplineHMM",
}

# A user's own Stan program is restored apart from these, since describing one may read a file.
STAN_MODEL = "models.StanModel"

# By key: the full name of the module, and the name of the class in it.
HOMES = {
    key: (f"hsmm_stan.{module}", key.partition(".")[2])
    for module, keys in _KEYS_BY_MODULE.items()
    for key in keys.split()
}
KEYS = {home: key for key, home in HOMES.items()}
