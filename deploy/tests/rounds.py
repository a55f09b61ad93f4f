"""Plays the rounds of a sum-only key with paillierctl."""

from processes import run

NAMES = ["north", "south", "west"]


class Contributors:
    """Their private keys, as `folder`/NAME, and the roster that enrols them."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        lines = [
            run("paillierctl", "contributor", folder / name, f"--name={name}") for name in NAMES
        ]
        self.roster = "".join(lines)


class Round:
    """`aggregator` runs paillierctl, and sees the contributors' keys and public.json in `keys`."""

    def __init__(self, aggregator, keys, scratch):
        self.aggregator, self.keys, self.scratch = aggregator, keys, scratch
        self.id = aggregator("open-round").strip()
        self.files = [self.contribute(name, value) for value, name in enumerate(NAMES, 1)]
        self.total = f"{scratch}/{self.id}.sum"

    def contribute(self, name, value):
        file = f"{self.scratch}/{self.id}.{name}"
        options = [f"--public-key={self.keys}/public.json", f"--contributor={self.keys}/{name}"]
        options += [f"--round={self.id}", "--bound=100", "--addends=3", f"--output={file}"]
        self.aggregator("contribute", *options, stdin=f"{value}\n{-10 * value}\n")
        return file

    def approve(self):
        self.aggregator("sum", f"--round={self.id}", f"--output={self.total}", *self.files)
        return self

    def check(self, node):
        assert list(map(float, node("decrypt-sum", self.total).split())) == [6, -60]


def runner(command):
    return lambda *arguments, **options: run(*command, *arguments, **options)


def open_local_round(aggregator, contributors):
    """Takes a paillierctl command that runs on this machine."""
    folder = contributors.folder
    (folder / "public.json").write_text(run(*aggregator, "keys", "--export"))
    return Round(runner(aggregator), folder, folder)
