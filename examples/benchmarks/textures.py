"""Compare texture features on folders that have a subfolder of images for each class.

Every method gets the same 8-bit grey images, the same ten stratified half-and-half
splits and the same classifier: standardised features and an SVC with C=100. Times are
CPU time for feature extraction on one thread, with the images already in memory.

The Fisher vectors are learned anew from the training half of each split, and are not
standardised. That is slow, so they run only with --fisher, beside the pyramid and LBP.

The peers:

- GLCM: 64 levels, distances 1, 2 and 4, four angles, five properties.
- LBP: uniform patterns at (8, 1), (16, 2) and (24, 3), as three histograms.
- Gabor: four frequencies an octave apart and six angles, applied by FFT; the logarithms
  of the mean and standard deviation of each response's magnitude.
- Scattering, if Kymatio is installed: four octaves, eight angles and two orders; the
  logarithm of each path's mean. Its time includes making filters for each new size.

Prints a Markdown table for each folder.
"""

import argparse
from functools import lru_cache
from pathlib import Path
from time import process_time

import numpy as np
from PIL import Image
from report import heading, row
from scipy import fft
from skimage.feature import graycomatrix, graycoprops, local_binary_pattern
from skimage.filters import gabor_kernel
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from sklearn_fbs import (
    FisherTextureTransformer,
    HurstSheetEstimator,
    PyramidTextureTransformer,
    WaveletLogVarianceTransformer,
    load_image,
    make_texture_transformer,
)

try:  # kymatio.numpy also loads the 3-D transform, which fails with a recent SciPy
    from kymatio.scattering2d.frontend.numpy_frontend import (
        ScatteringNumPy2D as Scattering,
    )
except ImportError:
    Scattering = None

SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".tif", ".tiff", ".webp")
GLCM_PROPERTIES = ("contrast", "dissimilarity", "homogeneity", "energy", "correlation")
GABOR_KERNELS = [
    gabor_kernel(frequency, theta=angle)
    for frequency in (0.05, 0.1, 0.2, 0.4)
    for angle in np.arange(6) * np.pi / 6
]
GABOR_REACH = max(max(kernel.shape) for kernel in GABOR_KERNELS) // 2
PYRAMID, PRESET = "`PyramidTextureTransformer()`", "`make_texture_transformer()`"
FISHER, LBP = "`FisherTextureTransformer()`", "LBP"


def find_images(folder, limit):
    """List up to `limit` image files of each class, and their labels."""
    paths, labels = [], []
    for subfolder in sorted(folder.glob("[!.]*")):
        files = sorted(subfolder.glob("[!.]*"))
        images = [path for path in files if path.suffix.lower() in SUFFIXES][:limit]
        paths += images
        labels += [subfolder.name] * len(images)
    return paths, labels


def load_picture(path):
    """Read one picture as grey or RGB, in the type that it was stored in."""
    image = load_image(path)
    if image.ndim == 2:
        return image
    if image.ndim > 3 or image.shape[-1] > 4:
        raise SystemExit(f"{path} is a volume, which the peers cannot take.")
    return image[..., 0] if image.shape[-1] < 3 else image[..., :3]


def to_grey(image):
    if image.ndim == 2:
        return image
    luma = image @ [0.299, 0.587, 0.114]
    return (luma if image.dtype.kind == "f" else luma.round()).astype(image.dtype)


def to_8_bits(images):
    """Give GLCM and LBP their integers, on one scale so that contrast survives."""
    if all(image.dtype == np.uint8 for image in images):
        return images
    low = min(float(image.min()) for image in images)
    high = max(float(image.max()) for image in images)
    return [np.interp(i, (low, high), (0, 255)).round().astype("u1") for i in images]


def central_square(image, side):
    top, left = (max(length - side, 0) // 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side].copy()


def rotate(image, degrees):
    """Turn an image, and keep a square that has none of the corners' fill."""
    turned = np.asarray(Image.fromarray(image).rotate(degrees, Image.BICUBIC))
    return central_square(turned, min(128, int(min(image.shape[:2]) / 1.42)))


def prepare(images, args):
    """Make the 8-bit images that every method is given."""
    images = to_8_bits(images)
    if args.rotate:
        angles = np.random.default_rng(args.seed).uniform(0, 360, len(images))
        images = list(map(rotate, images, angles))
    return [central_square(i, args.crop) for i in images] if args.crop else images


def glcm(image):
    angles = np.arange(4) * np.pi / 4
    matrix = graycomatrix(image // 4, (1, 2, 4), angles, 64, symmetric=True)
    return np.ravel([graycoprops(matrix, name) for name in GLCM_PROPERTIES])


def lbp(image):
    histograms = []
    for points, radius in (8, 1), (16, 2), (24, 3):
        codes = local_binary_pattern(image, points, radius, "uniform").astype(int)
        histograms.append(np.bincount(codes.ravel(), minlength=points + 2) / codes.size)
    return np.concatenate(histograms)


@lru_cache(maxsize=8)
def gabor_spectra(shape):
    """Transform the kernels, each centred on the origin, once for many images."""
    spectra = np.zeros((len(GABOR_KERNELS), *shape), np.complex64)
    for plane, kernel in zip(spectra, GABOR_KERNELS, strict=True):
        plane[np.ix_(*(np.arange(n) - n // 2 for n in kernel.shape))] = kernel
    return fft.fft2(spectra)


def gabor(image):
    # scikit-image's own filter convolves directly, which would be needlessly slow.
    # Mirroring keeps the FFT from wrapping one edge round to the other.
    centred = (image - image.mean()).astype(np.float32)
    padded = np.pad(centred, GABOR_REACH, mode="symmetric")
    shape = tuple(map(fft.next_fast_len, padded.shape))
    spectrum = fft.fft2(padded, shape)
    inside = tuple(slice(GABOR_REACH, GABOR_REACH + n) for n in image.shape)
    moments = []
    for kernel in gabor_spectra(shape):
        magnitude = np.abs(fft.ifft2(spectrum * kernel, overwrite_x=True)[inside])
        moments += magnitude.mean(), magnitude.std()
    # Logarithms serve this peer as they do the wavelets; the offset is for flat images.
    return np.log(np.add(moments, 1e-6))


@lru_cache(maxsize=8)
def scattering_network(shape):
    return Scattering(J=4, shape=shape)


def scattering(image):
    paths = scattering_network(image.shape)(image.astype(np.float32))
    return np.log(abs(paths.mean(axis=(1, 2))) + 1e-6)


def each_image(describe):
    return lambda images: np.array([describe(image) for image in images])


def extractors():
    """Each row's function from a list of images to a table of features."""
    preset = make_texture_transformer()
    ours = {
        "(H1, H2, log2 C)": HurstSheetEstimator(),
        "The table of log-variances": WaveletLogVarianceTransformer(),
    }
    settings = {}
    for name in "marginals", "orders", "normalize":
        settings[name] = getattr(preset, name)
        ours[f"+ `{name}={settings[name]}`"] = WaveletLogVarianceTransformer(**settings)
    ours[PRESET] = preset
    ours[PYRAMID] = PyramidTextureTransformer()
    return {
        **{name: transformer.fit_transform for name, transformer in ours.items()},
        "GLCM": each_image(glcm),
        "Gabor": each_image(gabor),
        LBP: each_image(lbp),
    }


def timed(extract, images, repeats):
    """The features, and the ms an image of the best pass. Slow methods pass once."""
    extract(images[:2])  # builds filters and caches
    seconds = []
    while len(seconds) < repeats and sum(seconds) < 10:
        start = process_time()
        features = extract(images)
        seconds.append(process_time() - start)
    return features, 1000 * min(seconds) / len(images)


def compare_features(greys, colours, repeats, with_scattering):
    """Each row's features and time."""
    functions = extractors()
    if with_scattering and Scattering and min(min(g.shape) for g in greys) > 2**4:
        functions["Kymatio's scattering"] = each_image(scattering)
    rows = {name: timed(f, greys, repeats) for name, f in functions.items()}
    # The tone, the pyramid's last four columns, is too cheap to count in the time.
    rows[f"{LBP} and tone"] = union(rows[LBP], (rows[PYRAMID][0][:, -4:], 0))
    rows[f"The preset and {LBP}"] = union(rows[PRESET], rows[LBP])
    rows["The pyramid and the preset"] = union(rows[PYRAMID], rows[PRESET])
    if colours:
        each = PyramidTextureTransformer(channel_axis=-1, channels="each")
        rows['The pyramid, `channels="each"`'] = timed(
            each.fit_transform, colours, repeats
        )
    return rows


def union(first, second):
    return np.hstack([first[0], second[0]]), first[1] + second[1]


def fisher_rows(greys, colours, labels, splits):
    """Yield each row's name, columns, accuracies, and ms an image to transform."""
    transformers = {FISHER: (FisherTextureTransformer(), greys)}
    if colours:
        each = FisherTextureTransformer(channel_axis=-1, channels="each")
        transformers['Fisher vectors, `channels="each"`'] = each, colours
    labels = np.array(labels)
    for name, (transformer, images) in transformers.items():
        scores, times = [], []
        for train, test in splits.split(labels, labels):
            model = make_pipeline(clone(transformer), SimpleImputer(), SVC(C=100))
            model.fit([images[i] for i in train], labels[train])
            features, time = timed(model[0].transform, [images[i] for i in test], 1)
            scores.append(100 * model[1:].score(features, labels[test]))
            times.append(time)
        yield name, features.shape[1], np.array(scores), min(times)


def report_cost(greys):
    """Print the Fisher vectors' time beside LBP's, without classifying anything."""
    fisher = FisherTextureTransformer()
    _, with_fit = timed(fisher.fit_transform, greys, 1)
    _, alone = timed(fisher.transform, greys, 3)
    _, peer = timed(each_image(lbp), greys, 3)
    heading(f"{len(greys)} images", "Work", "ms an image", "Time / LBP's")
    for name, time in ("fit_transform", with_fit), ("transform", alone), (LBP, peer):
        row(name, f"{time:.2f}", f"{time / peer:.2f}")


def report(folder, paths, labels, args):
    n_splits, repeats = (2, 1) if args.quick else (10, 5)
    pictures = [load_picture(path) for path in paths]
    greys = prepare([to_grey(picture) for picture in pictures], args)
    colours = prepare(pictures, args) if all(p.ndim == 3 for p in pictures) else None
    if args.fisher_cost:
        report_cost(greys)
        return
    title = [folder.resolve().name]
    if args.rotate:
        title.append("rotated")
    if args.crop:
        title.append(f"cropped to {args.crop}")
    heading(
        f"{', '.join(title)}: {len(greys)} images, "
        f"{len(set(labels))} classes, {n_splits} splits",
        "Features",
        "Columns",
        "Accuracy, %",
        "ms an image",
        "Time / LBP's",
    )
    if args.fisher:
        rows = {name: timed(extractors()[name], greys, 1) for name in (PYRAMID, LBP)}
    else:
        rows = compare_features(greys, colours, repeats, not args.no_scattering)
    _, lbp_time = rows[LBP]

    def print_row(name, n_columns, scores, time):
        accuracy = f"{scores.mean():.1f} ± {scores.std(ddof=1):.1f}"
        row(name, n_columns, accuracy, f"{time:.2f}", f"{time / lbp_time:.2f}")

    # An image with no answer stays in the test, so that every row has the same splits.
    classifier = make_pipeline(SimpleImputer(), StandardScaler(), SVC(C=100))
    splits = StratifiedShuffleSplit(n_splits, train_size=0.5, random_state=args.seed)
    for name, (features, time) in rows.items():
        scores = 100 * cross_val_score(classifier, features, labels, cv=splits)
        print_row(name, features.shape[1], scores, time)
    if args.fisher:
        for cells in fisher_rows(greys, colours, labels, splits):
            print_row(*cells)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("folders", nargs="+", type=Path, help="each with a subfolder per class")
    add("--rotate", action="store_true", help="turn each image by a random angle")
    add("--crop", type=int, metavar="SIDE", help="keep each image's central square")
    add("--no-scattering", action="store_true", help="leave out the slowest peer")
    add("--fisher", action="store_true", help="compare the Fisher vectors instead")
    add("--fisher-cost", action="store_true", help="only time those against LBP")
    add("--seed", type=int, default=0, help="of the splits and angles; default: 0")
    add("--quick", action="store_true", help="a few files and splits")
    args = parser.parse_args(argv)
    if args.crop is not None and args.crop < 16:
        parser.error("--crop must be at least 16, for the wavelets to have an answer")

    sets = [(f, *find_images(f, 4 if args.quick else None)) for f in args.folders]
    for folder, _, labels in sets:
        counts = np.unique(labels, return_counts=True)[1]
        if len(counts) < 2 or counts.min() < 2:
            parser.error(f"{folder} needs 2 or more subfolders of 2 or more images")
    with threadpool_limits(1):
        for each in sets:
            report(*each, args)


if __name__ == "__main__":
    main()
