import warnings
from concurrent.futures import ThreadPoolExecutor

from hsmm_stan.errors import HSMMWarning


def fitted(model, *data, **options):
    """In a thread, with few draws. The study keeps its warnings."""
    with ThreadPoolExecutor(1) as executor, warnings.catch_warnings():
        warnings.simplefilter("ignore", HSMMWarning)
        return model.fit(*data, **{"chains": 2, "draws": 400, "warmup": 120, "executor": executor} | options)
