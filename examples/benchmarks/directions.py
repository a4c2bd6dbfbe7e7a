"""Measure the direction of a grain beside other tools, and the exponents at an angle.

The data folder holds ``surfaces/grooves_*.npy``. surfalize is compared if installed.
"""

import warnings
from importlib.util import find_spec
from itertools import product

import numpy as np
from report import heading, row, run_sections
from scipy import ndimage
from skimage import data, feature
from study import Study, in_disc

from sklearn_fbs import estimate_anisotropy, make_fbs, make_surface

SHEAR = np.array([[1, 0], [1, 1]])  # which stretches 2.6 times
GROOVES = {
    "oblique": ((1.85, 1.85), "72"),
    "level": ((1.66, 1.66), "1.4"),
    "unequal_pixels": ((0.1277, 0.3146), "171 to 178"),
}


def angle_of(direction):
    """Return the angle in degrees of a vector along an image's rows and columns."""
    return np.degrees(np.arctan2(-direction[0], direction[1])) % 180


def turn(angles, reference):
    """Return the signed difference between directions, from -90 to 90 degrees."""
    return (np.subtract(angles, reference) + 90) % 180 - 90


def ours(z, spacing=(1, 1)):
    """Return the angle of the grain by `estimate_anisotropy`."""
    return estimate_anisotropy(z, spacing=spacing, nan_policy="omit").angle


def structure_tensor(z, spacing=(1, 1)):
    """Return the angle by scikit-image's structure tensor, clear of the border."""
    parts = feature.structure_tensor(z - np.nanmean(z), sigma=1, order="rc")
    a, b, c = (np.nanmean(part[5:-5, 5:-5]) for part in parts)
    tensor = np.array([[a, b], [b, c]]) / np.outer(spacing, spacing)
    return angle_of(np.linalg.eigh(tensor)[1][:, 0])


def surfalize(z, spacing=(1, 1)):
    """Return the angle across surfalize's Std, the peak of the angular spectrum."""
    from surfalize import Surface

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of unequal pixels
        surface = Surface(z.astype(float), *spacing[::-1]).level()
        return (Surface(np.nan_to_num(surface.data), *spacing[::-1]).Std() + 90) % 180


TOOLS = [ours, structure_tensor]
if find_spec("surfalize"):
    TOOLS.append(surfalize)
NAMES = [tool.__name__.replace("_", " ") for tool in TOOLS]


def sheared(side, matrix, hurst, count):
    """Return exactly elliptical surfaces, and the direction of their grain."""
    index = np.tensordot(matrix, np.indices([side] * len(matrix)), 1)
    shape = index.reshape(len(matrix), -1).max(axis=1) + 1
    X = make_surface(shape, hurst, n_samples=count, random_state=100)[(..., *index)]
    return X, np.linalg.eigh(matrix.T @ matrix)[1][:, 0]


def true_ratio(hurst):
    """Return the ratio of a sheared surface, from its spectrum's fourth moments."""
    turns = np.linspace(0, np.pi, 2000, endpoint=False)
    k = np.array([np.cos(turns), np.sin(turns)])
    power = np.linalg.norm(np.linalg.solve(SHEAR.T, k), axis=0) ** -(2 * hurst + 2)
    return np.sqrt(np.linalg.cond(k * power @ k.T))


def exact(n, args):
    """Print each tool's errors on surfaces and volumes with a known grain."""
    title = (
        f"Bias and RMSE in degrees, on {n(500)} surfaces of 128x128 stretched 2.6 times"
    )
    heading(title, "H", *NAMES, "Our coverage", "Our ratio", "True ratio")
    for h in 0.3, 0.7:
        X, direction = sheared(128, SHEAR, h, n(500))
        errors = [turn(list(map(tool, X)), angle_of(direction)) for tool in TOOLS]
        results = list(map(estimate_anisotropy, X))
        inside = abs(errors[0]) < [1.96 * result.angle_stderr for result in results]
        ratio = np.mean([result.ratio for result in results])
        figures = (f"{e.mean():+.2f}, {np.sqrt(np.mean(e**2)):.2f}" for e in errors)
        row(h, *figures, f"{inside.mean():.1%}", f"{ratio:.2f}", f"{true_ratio(h):.2f}")
    matrix = np.array([[0, 0, 1], [0, 2, 1], [2, 0, 1]])
    X, direction = sheared(16 if args.quick else 64, matrix, 0.5, n(3))
    cosines = [abs(estimate_anisotropy(volume).direction @ direction) for volume in X]
    stretch = np.divide(*np.linalg.svd(matrix)[1][1:])
    worst = np.degrees(np.arccos(min(cosines)))
    print(f"\nVolumes stretched {stretch:.1f} times: {worst:.2f} degrees at worst.")


def isotropy(n, args):
    """Print how often the isotropy test rejects surfaces that have no grain."""
    heading(
        f"The isotropy test on {n(1000)} isotropic surfaces",
        "Size",
        "Spacing",
        "H",
        "Rejects",
    )
    for h in 0.3, 0.8:
        X = make_surface((256, 256), h, n_samples=n(1000), random_state=101)
        for side, (a, b) in (
            (256, (1, 1)),
            (128, (1, 1)),
            (64, (1, 1)),
            (256, (1, 2)),
            (256, (3, 2)),
        ):
            crops = X[:, :side:a, :side:b]
            pvalues = [
                estimate_anisotropy(z, spacing=(a, b)).isotropy_pvalue for z in crops
            ]
            row(crops.shape[1:], (a, b), h, f"{np.mean(np.less(pvalues, 0.05)):.1%}")


def real(n, args):
    """Print each tool's angles on real textures and grooved surfaces."""
    heading("Real textures, in degrees", "Image", "Expected", *NAMES)
    turns = np.arange(0, 180, 20)[: n(9)]
    for name in "brick", "grass":
        texture = getattr(data, name)().astype(float)
        discs = [
            in_disc(ndimage.rotate(texture, a, reshape=False)[6:-6, 6:-6])
            for a in turns
        ]
        found = (np.array(list(map(tool, discs))) for tool in TOOLS)
        worst = (abs(turn(angles, angles[0] + turns)).max() for angles in found)
        row(f"{name}, worst error as it turns", 0, *(f"{error:.1f}" for error in worst))
    for name, (spacing, expected) in GROOVES.items() if args.data else ():
        z = np.load(args.data / f"surfaces/grooves_{name}.npy").astype(float)
        row(name, expected, *(f"{tool(z, spacing):.1f}" for tool in TOOLS))


def at_an_angle(n, args):
    """Print the errors of the exponents across and along a given angle."""
    heading(
        "Exponents across and along",
        "Surfaces",
        "Count",
        "True H",
        "Bias",
        "RMSE",
        "Coverage",
    )
    for h, angle in product((0.3, 0.8), (30, 45)):
        X = make_surface((256, 256), h, n_samples=n(500), random_state=102)
        s = Study(X, h, model="surface", angle=angle)
        row(
            f"Isotropic, 256x256, at {angle} degrees",
            len(X),
            h,
            s.bias(),
            s.rmse(),
            s.coverage(),
        )
    rows, columns = np.indices((512, 512))
    grooved = [
        make_surface((512, 512), 0.7, random_state=seed + 999)
        + 10 * make_fbs(2600, 0.35, random_state=seed)[3 * rows - 2 * columns + 1024]
        for seed in range(n(100))
    ]
    # Each image's own angle is within the 2 degrees that lead to the same steps.
    angles = [estimate_anisotropy(z).angle for z in grooved]
    assert np.ptp(angles) < 0.5
    s = Study(grooved, (0.35, 0.7), model="surface", angle=angles[0])
    row(
        "With grooves, 512x512", len(grooved), s.hurst, s.bias(), s.rmse(), s.coverage()
    )


def main(argv=None):
    """Run the sections that `argv` asks for."""
    run_sections(__doc__, [exact, isotropy, real, at_an_angle], argv)


if __name__ == "__main__":
    main()
