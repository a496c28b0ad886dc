"""Options that several commands share, so that their names and meanings agree."""

from typing import Annotated

from typer import Option

FILES, FILTER, SCENE = "Reading and writing", "Filter", "Array and scene"

Output = Annotated[
    str,
    Option("--output", "-o", help="Where to write. The extension chooses the format; - is standard output."),
]
Force = Annotated[bool, Option("--force", "-f", help="Replace existing output files.")]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON.")]
Plot = Annotated[str | None, Option(metavar="FILE", help="Draw the result: .png, .pdf or .svg.")]

Samplerate = Annotated[float | None, Option(help="In Hz, for input that does not give it.", rich_help_panel=FILES)]
Raw = Annotated[
    str | None,
    Option(
        metavar="TYPE",
        help="The input has no header: s16, s24, s32, u8, f32, f64, cf32, ci16 or cu8.",
        rich_help_panel=FILES,
    ),
]
Channels = Annotated[int | None, Option(help="How many channels raw input has.", rich_help_panel=FILES)]
Variable = Annotated[str | None, Option(help="The variable to read from a .mat file.", rich_help_panel=FILES)]
Encoding = Annotated[str | None, Option(help="A table's text encoding, such as cp1251.", rich_help_panel=FILES)]
Decimal = Annotated[str | None, Option(metavar="MARK", help="A table's decimal mark: . or ,", rich_help_panel=FILES)]
SampleFormat = Annotated[
    str | None,
    Option(
        metavar="TYPE",
        help="Of sound output: s16, s24, s32, f32 or f64. By default, the input's.",
        rich_help_panel=FILES,
    ),
]

Primary = Annotated[
    str | None,
    Option(
        metavar="CHANNEL",
        help="The channel to clean: a number from 1, or a column's name. By default, the first.",
    ),
]
ReferenceChannel = Annotated[
    list[str] | None,
    Option(metavar="CHANNELS", help="The references, such as 2, 7-9 or a name. By default, all the others."),
]
Channel = Annotated[
    list[str] | None,
    Option(metavar="CHANNELS", help="The channels to use, such as 2, 2-8 or a name. By default, all."),
]

Tail = Annotated[
    float,
    Option(help="The length of the echo path in seconds, after its bulk delay.", rich_help_panel=FILTER),
]
Engine = Annotated[str, Option(help="auto, subband or time.", rich_help_panel=FILTER)]
Protect = Annotated[
    list[float] | None,
    Option(metavar="HZ", help="A frequency to leave alone. Repeat for more.", rich_help_panel=FILTER),
]
Suppress = Annotated[
    bool,
    Option(
        "--suppress",
        help="Turn down the echo that is left, at some cost in fidelity.",
        rich_help_panel=FILTER,
    ),
]
Lookahead = Annotated[
    float | None,
    Option(help="Delay the primary by this many seconds, for a late reference.", rich_help_panel=FILTER),
]
Mains = Annotated[str, Option(help="auto, 50 or 60.", rich_help_panel=FILTER)]
L1 = Annotated[
    float | None,
    Option("--l1", metavar="BUDGET", help="Hold the sum of the weights' sizes at this.", rich_help_panel=FILTER),
]
ReweightedL1 = Annotated[
    float | None,
    Option(
        "--reweighted-l1",
        metavar="BUDGET",
        help="Hold the number of large weights near this.",
        rich_help_panel=FILTER,
    ),
]
Slope = Annotated[
    float,
    Option(help="For --reweighted-l1: weights well above 1/slope count as large.", rich_help_panel=FILTER),
]
Load = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="Start from a saved processor, with its settings in place of these.",
        rich_help_panel=FILTER,
    ),
]
Save = Annotated[str | None, Option(metavar="FILE", help="Save the processor at the end.", rich_help_panel=FILTER)]

Array = Annotated[
    str | None,
    Option(
        metavar="LAYOUT",
        help="line:COUNT[:SPACING], circle:COUNT:RADIUS, grid:ROWS:COLUMNS[:SPACING], or positions 'X,Y,Z X,Y,Z …'. "
        "Metres; the spacing is half a wavelength unless given.",
        rich_help_panel=SCENE,
    ),
]
Frequency = Annotated[float | None, Option(help="The carrier, in Hz.", rich_help_panel=SCENE)]
Wavelength = Annotated[float | None, Option(help="In metres, in place of --frequency.", rich_help_panel=SCENE)]
Signal = Annotated[
    str | None,
    Option(
        metavar="AZ:DB",
        help="A scene's wanted QPSK signal: azimuth, and power over the noise.",
        rich_help_panel=SCENE,
    ),
]
Jammer = Annotated[
    list[str] | None,
    Option(metavar="AZ:DB", help="A scene's noise jammer. Repeat for more.", rich_help_panel=SCENE),
]
Seed = Annotated[int | None, Option(help="A scene's random seed.", rich_help_panel=SCENE)]
Snapshots = Annotated[int, Option(help="How long a scene runs.", rich_help_panel=SCENE)]
