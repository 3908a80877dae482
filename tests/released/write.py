"""Pin a release: run `python -m tests.released.write` at its commit, and commit the new folder."""

import json
import lzma
import tarfile
import tempfile
import warnings
from pathlib import Path

import hsmm_stan as hs
from hsmm_stan.errors import HSMMWarning, ModelError
from tests.released import cases, interface, values
from tests.released.release import Release, fit_cohort


def write_record(release, name, record, kinds):
    """One line for each kind of value."""
    lines = [f"{json.dumps(key)}: {json.dumps(item)}" for key, item in record.items()]
    entries = [f"  {json.dumps(kind)}: {json.dumps(values.computed(release, name, kind, record))}" for kind in kinds]
    text = "{\n" + ",\n".join([*lines, '"values": {\n' + ",\n".join(entries)]) + "\n}}\n"
    (release.folder / f"{name}.json").write_text(text, "utf-8")


def has_evidence(fit):
    try:
        fit.evidence()
    except ModelError:
        return False
    return True


def write_fit(release, name, case, scratch):
    sizes = {"chains": 2, "draws": 50, "warmup": 60, "progress": False} if case.method == "fit" else {}
    fit = getattr(case.model, case.method)(**release.arguments(**case.inputs), **sizes | case.options, seed=1)
    fit.save(scratch / "fit.nc")
    (release.folder / f"{name}.nc.xz").write_bytes(lzma.compress((scratch / "fit.nc").read_bytes()))
    given, kinds = {}, ["model", "contents", "summary", "decode", "decode_new"]
    if isinstance(case.model, hs.Hierarchical):
        kinds = ["model", "summary", "population", "contrast", "subject"]
    elif isinstance(case.model, hs.SleepHSMM):
        kinds.remove("decode_new")  # Half an hour is too short for it.
    elif case.inputs["y"] == "imputed":
        kinds.remove("decode_new")  # They cannot be cut, and have no likelihood.
    elif isinstance(case.model, hs.HSMM) and case.inputs["y"] != "probabilities":
        first, last = values.unconstrained(fit)
        # A maximum-likelihood fit has one draw, at which the gradient is zero and so tests little.
        given = {"params": fit.params, "points": [first, last + 0.1 * (case.method == "fit_ml")]}
        kinds += ["log_likelihood", "unconstrained", "log_density"]
    elif case.params:
        given = {"params": case.params}
        kinds += ["log_likelihood"]
    kinds += ["evidence"] * has_evidence(release.fit(name))
    write_record(release, name, {"inputs": case.inputs, "given": values.plain(given)}, kinds)


def write_cohort(release, scratch):
    (scratch / "study").mkdir(parents=True)
    for seed in (1, 2):
        hs.examples.activity(2, seed=seed)["activity"][::4].round(1).to_csv(scratch / "study" / f"S{seed}.csv")
    fit_cohort(scratch)
    with tarfile.open(release.folder / "cohort.tar.xz", "w:xz") as archive:
        archive.add(scratch, "cohort")
    write_record(release, "cohort", {}, values.OF_A_COHORT)


def main():
    release = Release(hs.__version__)
    if (release.folder / "interface.txt").exists():
        raise SystemExit(f"Release {release.version} is pinned already. Raise the version first.")
    release.folder.mkdir(exist_ok=True)
    cases.table().to_csv(release.folder / "data.csv", index=False)
    cases.wrist().to_csv(release.folder / "wrist.csv")
    warnings.simplefilter("ignore", HSMMWarning)
    with tempfile.TemporaryDirectory() as scratch:
        for name, case in cases.CASES.items():
            if not (release.folder / f"{name}.json").exists():  # An interrupted run carries on.
                print(name, flush=True)
                write_fit(release, name, case, Path(scratch))
        write_cohort(release, Path(scratch, "cohort"))
    (release.folder / "interface.txt").write_text(interface.to_text(interface.describe(release)), "utf-8")


if __name__ == "__main__":
    main()
