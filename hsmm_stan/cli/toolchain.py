"""`hsmm-stan compile`, `hsmm-stan export` and `hsmm-stan doctor`."""

from pathlib import Path
from typing import Annotated

import typer


def compile_programs(
    model: Annotated[str | None, typer.Argument(help="The Stan program to build. Default: all of them.")] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Show what is built, and build nothing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Compile again even if cached.")] = False,
    clean: Annotated[bool, typer.Option("--clean", help="Empty the build cache, and build nothing.")] = False,
) -> None:
    """Compile the Stan programs now, so that the first fit need not."""
    from hsmm_stan.toolchain import builds, cache, sources

    if list_only + force + clean > 1:
        raise typer.BadParameter("Give only one of --list, --force and --clean.")
    if clean:
        if model:
            raise typer.BadParameter("--clean empties the whole cache. To rebuild one program use --force.")
        size = cache.cached_bytes()
        cache.clean()
        typer.echo(f"Removed {size / 1e6:.0f} MB from {cache.cache_folder()}")
        return
    names = [model] if model else sources.program_names()
    if not list_only:
        builds.build_all(names, force=force)
    for name in names:
        typer.echo(f"{name}: {'built' if builds.is_ready(name) else 'not built'}")
    if ready := builds.chosen_prebuilt():
        typer.echo(f"In use: {ready.describe()}. HSMM_STAN_TOOLCHAIN=bundled compiles for this machine instead.")
    typer.echo(f"Cache: {cache.cache_folder()}")


def export(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to write. Default: here.")] = Path(),
    kernel: Annotated[
        bool, typer.Option("--kernel", help="Write the fast form, with the C++ that CmdStan must link.")
    ] = False,
    examples: Annotated[bool, typer.Option("--examples", help="Write the example programs too.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
) -> None:
    """Write hsmm.stanfunctions, our likelihood as plain Stan, for CmdStan, CmdStanR or RStan."""
    from hsmm_stan.pipeline import outputs
    from hsmm_stan.toolchain import library

    texts = library.library_files(kernel=kernel) | (library.example_files() if examples else {})
    files = {folder / name: text.encode() for name, text in texts.items()}
    changed = [path for path, content in files.items() if not (path.is_file() and path.read_bytes() == content)]
    outputs.claim(changed, force=force)
    for path in changed:
        outputs.write(path, files[path])
    for name in dict.fromkeys(name.partition("/")[0] for name in texts):
        typer.echo(folder / name)


def doctor() -> None:
    """Say what was found on this machine, and what to install. Exits with 1 if a fit could not run."""
    from hsmm_stan.toolchain.diagnosis import diagnose

    findings = diagnose()
    for finding in findings:
        typer.echo(f"{'ok' if finding.ok else 'PROBLEM':<8} {finding.subject:<10} {finding.text}")
    if not all(finding.ok for finding in findings):
        raise typer.Exit(1)
