"""Run a command's job on one file, or on many with a pool of processes."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from .report import USER_ERRORS, collecting, explain, progress, reporting, say, summarise, without_progress

_MOST_JOBS = 8  # by default; each holds a few hundred MB


class Result(NamedTuple):
    facts: dict[str, Any]
    lines: list[str]
    notes: Sequence[str] = ()  # for --json, of what the lines already say


class Outcome(NamedTuple):
    recording: str
    facts: dict[str, Any]
    warnings: list[str]
    error: str | None = None


Job = Callable[[str, str], Result]  # of a recording and its output; it must pickle


def run(
    make_job: Callable[[], Job],
    recordings: list[str],
    output: str,
    jobs: int | None,
    as_json: bool,
    references: Sequence[str] = (),
    single_outputs: Sequence[str | None] = (),
) -> None:
    is_folder = output.endswith(("/", os.sep)) or Path(output).is_dir()
    if not (is_folder or len(recordings) > 1 or Path(recordings[0]).is_dir()):
        with reporting() as notes:
            facts, lines, more = make_job()(recordings[0], output)
            summarise(facts, lines, list(dict.fromkeys([*notes, *more])), as_json, piping=output == "-")
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the files are what is spread over the cores
    with reporting():
        if not is_folder:
            raise ValueError(f"several files need a folder to go to: end it in a slash, as in -o {Path(output).stem}/")
        if "-" in (*recordings, *references) or any(single_outputs):
            raise ValueError("standard input, --plot and --save are for one file, and cannot go with a folder")
        outcomes = _run_many(make_job(), _listed(recordings), Path(output), references, jobs)
        failed = [outcome for outcome in outcomes if outcome.error]
        if as_json:
            files = [
                {"input": one.recording, **one.facts, "warnings": one.warnings} for one in outcomes if not one.error
            ]
            print(
                json.dumps({"files": files, "failed": [{"input": one.recording, "error": one.error} for one in failed]})
            )
        else:
            print(f"Wrote {len(outcomes) - len(failed)} of {len(outcomes)} file(s) to {output}")
        for outcome in failed:
            say(f"failed: {outcome.recording}: {outcome.error}")
    sys.exit(int(bool(failed)))


def _listed(recordings: list[str]) -> list[Path]:
    """A folder stands for its files, but for hidden ones and those that are part of another."""
    from ..files.sigmf_files import DATA, files_named_by

    files = []
    for given in map(Path, recordings):
        inside = (
            sorted(one for one in given.iterdir() if one.is_file() and one.name[0] != ".") if given.is_dir() else []
        )
        if given.is_dir() and not inside:
            raise ValueError(f"there are no files in {given}")
        files += inside or [given]
    parts = {part for one in files if one.suffix.lower() != DATA for part in files_named_by(one) if part != one}
    return [one for one in dict.fromkeys(files) if one not in parts]


def _run_many(job: Job, files: list[Path], folder: Path, references: Sequence[str], jobs: int | None) -> list[Outcome]:
    from ..files.sigmf_files import ARCHIVE, COLLECTION, META
    from .outputs import Inputs

    folder.mkdir(parents=True, exist_ok=True)
    beside = [one for path in map(Path, references) for one in (path.iterdir() if path.is_dir() else [path])]
    inputs, outcomes, pairs = Inputs([*files, *beside]), dict[str, Outcome](), dict[str, str]()
    for file in files:
        target = str(folder / (file.with_suffix(META) if file.suffix.lower() in (ARCHIVE, COLLECTION) else file).name)
        try:
            if target in pairs:
                raise ValueError(f"{target} is already the output of {pairs[target]}")
            inputs.refuse_to_replace(target)
            pairs[target] = str(file)
        except ValueError as error:
            outcomes[str(file)] = Outcome(str(file), {}, [], str(error))
    workers = min(len(pairs), jobs or min(os.cpu_count() or 1, _MOST_JOBS))
    with ProcessPoolExecutor(workers) if workers > 1 else nullcontext() as pool:
        try:
            results = _spread(job, pairs, pool) if pool else (_attempt(job, a, b) for b, a in pairs.items())
            with progress(len(pairs), f"{len(pairs)} files") as advance:
                for outcome in results:
                    outcomes[outcome.recording] = outcome
                    for message in outcome.warnings:
                        say(f"warning: {'' if outcome.recording in message else outcome.recording + ': '}{message}")
                    advance(1)
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)
    return [outcomes[str(file)] for file in files]


def _spread(job: Job, pairs: dict[str, str], pool: ProcessPoolExecutor) -> Iterator[Outcome]:
    """The workers start here, before the progress bar has a thread that a fork would catch."""
    futures = {pool.submit(_attempt, job, recording, target): recording for target, recording in pairs.items()}
    return (
        Outcome(futures[done], {}, [], "a worker died; try fewer --jobs") if done.exception() else done.result()
        for done in as_completed(futures)
    )


def _attempt(job: Job, recording: str, output: str) -> Outcome:
    with collecting(aloud=False) as notes, without_progress():
        try:
            facts, _, more = job(recording, output)
        except Exception as error:  # one file must not stop the rest, even by a fault of ours
            return Outcome(recording, {}, notes, explain(error) if isinstance(error, USER_ERRORS) else repr(error))
    return Outcome(recording, facts, list(dict.fromkeys([*notes, *more])))
