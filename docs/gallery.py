"""How the gallery runs the examples. Sphinx must be able to import this by name."""

from pathlib import Path

_FIRST = "plot_concepts", "plot_terrain", "plot_groups", "plot_grain", "brain_mri"


def arguments(settings, script):
    """The command line of one example, which runs in its own folder."""
    fewer = ["--images", "200"] * (Path(script["src_file"]).stem == "search_octaves")
    return ["--output", "../docs/_build/figures", *fewer]


class Order:
    """Sorts the ideas and the real data before the rest."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, script):
        """The key of one script."""
        name = Path(script).stem
        return _FIRST.index(name) if name in _FIRST else len(_FIRST), name
