"""The public API has only grown, and the release's own programs work with today's crate."""

import json
import re
import shutil
import subprocess
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from builds import KEPT, RELEASE, ROOT, apart, cargo, cargo_in_release, output, release_source

# It must know the JSON that this Rust's rustdoc writes.
SEMVER_CHECKS = "cargo-semver-checks@0.51.0"


def check() -> Iterator[str]:
    def in_programs(verb: str, *words: str) -> Callable[[], object]:
        return lambda: cargo(programs(), verb, *words)

    steps = {
        "the API, by cargo-semver-checks": compare_apis,
        "the features": compare_features,
        "the release's examples": in_programs("test", "--examples"),
        "the release's doc tests and manual": in_programs("test", "--doc"),
        # It uses nearly all of the API, and cargo-semver-checks does not compare types.
        "compiling the release's test suite": in_programs("check", "--test=suite"),
    }
    for name, step in steps.items():
        print(f"  {name}")
        try:
            step()
        except subprocess.CalledProcessError:
            yield f"{name}, as the output above says"
        except ValueError as error:
            yield f"{name}: {error}"


def semver_checks() -> Path:
    folder = KEPT / SEMVER_CHECKS
    tool = folder / "bin/cargo-semver-checks"
    if not tool.exists():
        print(f"Building {SEMVER_CHECKS}, which takes some minutes once")
        install = ["cargo", "install", "--quiet", "--debug", "--locked", SEMVER_CHECKS]
        output(*install, "--root", folder, env={"CARGO_PROFILE_DEV_DEBUG": "false"})
    return tool


def compare_apis() -> None:
    # Left to itself, the tool compiles every dependency twice more. And given to cargo, the
    # variable that unlocks rustdoc's JSON would have most of them compiled again.
    rustdoc = KEPT / "rustdoc"
    rustdoc.parent.mkdir(parents=True, exist_ok=True)
    rustdoc.write_text(
        '#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@" -Z unstable-options --output-format json'
        " --document-private-items --document-hidden-items --cap-lints allow\n"
    )
    rustdoc.chmod(0o755)
    written, env = KEPT / "out/doc/delayed_job.json", {"RUSTDOC": str(rustdoc)}
    version = output("rustdoc", "--version").split()[1]
    baseline = RELEASE / f"api-{version}.json"
    if not baseline.exists():
        cargo_in_release("doc", "--lib", "--no-deps", env=env)
        written.rename(baseline)
    written.unlink(missing_ok=True)
    cargo(ROOT, "doc", "--locked", "--lib", "--no-deps", *apart("delayed_job", 14), env=env)
    files = [f"--baseline-rustdoc={baseline}", f"--current-rustdoc={written}"]
    # Whatever the version number says, only what a minor release may do is allowed.
    subprocess.run([semver_checks(), "semver-checks", "--release-type=minor", *files], check=True)


def manifest(folder: Path) -> dict[str, Any]:
    return tomllib.loads((folder / "Cargo.toml").read_text())


def compare_features() -> None:
    today = manifest(ROOT)["features"]
    for feature, enabled in manifest(release_source())["features"].items():
        if feature not in today:
            raise ValueError(f"{feature} is gone")
        if lost := {other for other in enabled if other.isidentifier()} - set(today[feature]):
            raise ValueError(f"{feature} no longer turns on {', '.join(sorted(lost))}")


def programs() -> Path:
    """A crate of the release's examples, tests and documentation, which depends on this one."""
    source, folder = release_source(), RELEASE / "programs"
    if not folder.exists():
        shutil.copytree(source, folder)
    write(folder / "Cargo.toml", programs_manifest(manifest(source)))
    write(folder / "src/lib.rs", documentation(source))
    # Today's versions of the dependencies are those that are compiled.
    shutil.copy(ROOT / "Cargo.lock", folder)
    return folder


def write(file: Path, text: str) -> None:
    """Leaves a file that has not changed alone, so that cargo does too."""
    if not file.exists() or file.read_text() != text:
        file.parent.mkdir(exist_ok=True)
        file.write_text(text)


def programs_manifest(release: dict[str, Any]) -> str:
    def required(dependencies: dict[str, Any]) -> dict[str, Any]:
        return {
            name: wanted | {"optional": False} if isinstance(wanted, dict) else wanted
            for name, wanted in dependencies.items()
            if name != "delayed_job_macros"
        }

    tables = {
        "package": {"name": "programs", "edition": release["package"]["edition"]},
        "workspace": {},
        "features": {name: [f"delayed_job/{name}"] for name in release["features"]},
        "dependencies": required(release["dependencies"]) | {"delayed_job": {"path": str(ROOT)}},
        "profile": manifest(ROOT)["profile"],
    } | {key: release[key] for key in ("dev-dependencies", "bin", "test", "example")}
    return "".join(f"{key} = {inline(value)}\n" for key, value in tables.items())


def inline(value: object) -> str:
    """TOML, which Python reads and cannot write."""
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {inline(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def documentation(source: Path) -> str:
    """An empty module for each doc comment that has code, and for each page that is tested."""
    modules = []
    for file in sorted(source.glob("**/src/**/*.rs")):
        name, code = re.sub(r"\W", "_", str(file.relative_to(source))), file.read_text()
        comments = re.findall(r"(?:^ *//[/!].*\n)+", code, re.MULTILINE)
        docs = [re.sub(r"(?m)^ *//.", "///", text) for text in comments if "```" in text]
        docs += re.findall(r"#\[doc = include_str!.*\n", code)
        modules += [f"{doc}mod {name}_{number} {{}}\n" for number, doc in enumerate(docs)]
    return "".join(modules)
