"""clmls-stream simulate"""

from typing import Annotated

from typer import Argument, Option

from . import options, settings
from .outputs import check_outputs
from .report import progress, reporting, summarise


def simulate(
    output: Annotated[str, Option("--output", "-o", metavar="FILE", help=".sigmf-meta keeps the geometry.")],
    scene: Annotated[str | None, Argument(metavar="[SCENE]", help="A TOML scene; by default a built-in one.")] = None,
    samplerate: Annotated[
        float, Option(metavar="HZ", show_default=False, help="As stated in the recording (1e6).")
    ] = 1e6,
    force: options.Force = False,
    as_json: options.Json = False,
    array: options.Array = None,
    frequency: options.Frequency = None,
    wavelength: options.Wavelength = None,
    signal: options.Signal = None,
    jammer: options.Jammer = None,
    seed: options.Seed = None,
    snapshots: options.Snapshots = 20000,
) -> None:
    """Write a simulated antenna array as a recording."""
    with reporting() as notes:
        from ..core import checks
        from ..files.scene_file import LIGHT, make_scene
        from ..files.writing import Output, open_output

        checks.whole("--snapshots", snapshots, 1, 1 << 32)
        checks.positive("--samplerate", samplerate, checks.MAX_SAMPLERATE)
        described = settings.scene_settings(scene, array, settings.carrier(frequency, wavelength), signal, jammer, seed)
        source = make_scene(described)
        check_outputs([output], [scene], force)
        wanted, elements = source.emitters[0], len(source.array)
        spatial = {
            "frequency": LIGHT / source.wavelength,
            "array": source.array,
            "bearing": (wanted.azimuth, wanted.elevation),
            "scene": described,
        }
        target = Output(elements, samplerate, is_complex=True, spatial=spatial)
        with open_output(output, target) as write, progress(snapshots, "simulating") as advance:
            for block in source.blocks((1 << 18) // elements, snapshots):
                write(block)
                advance(len(block))
        facts = {
            "output": output,
            "frames": snapshots,
            "elements": elements,
            "optimum_sinr_db": source.optimum_sinr(),
        }
        line = (
            f"Wrote {output}: {snapshots} snapshots of {elements} elements, {len(source.emitters)} emitter(s); "
            f"the optimum SINR is {source.optimum_sinr():.1f} dB"
        )
        summarise(facts, [line], notes, as_json, piping=output == "-")
