"""Compare texture features on a folder with a subfolder of images for each class.

Every method gets the same 8-bit grey images, the same ten stratified half-and-half
splits and the same classifier: standardised features and an SVC with C=100. Times are
for feature extraction on one thread, with the images already in memory.

The peers:

- GLCM: 64 levels, distances 1, 2 and 4, four angles, five properties.
- LBP: uniform patterns at (8, 1), (16, 2) and (24, 3), as three histograms.
- Gabor: four frequencies an octave apart and six angles, applied by FFT; the logarithms
  of the mean and standard deviation of each response's magnitude.

Prints a Markdown table.
"""

import argparse
from functools import lru_cache
from pathlib import Path
from time import perf_counter

import numpy as np
from scipy import fft
from skimage.feature import graycomatrix, graycoprops, local_binary_pattern
from skimage.filters import gabor_kernel
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from sklearn_fbs import (
    HurstSheetEstimator,
    WaveletLogVarianceTransformer,
    load_image,
    make_texture_transformer,
)

SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".tif", ".tiff", ".webp")
GLCM_PROPERTIES = ("contrast", "dissimilarity", "homogeneity", "energy", "correlation")
GABOR_KERNELS = [
    gabor_kernel(frequency, theta=angle)
    for frequency in (0.05, 0.1, 0.2, 0.4)
    for angle in np.arange(6) * np.pi / 6
]
GABOR_REACH = max(max(kernel.shape) for kernel in GABOR_KERNELS) // 2
PRESET, LBP = "`make_texture_transformer()`", "LBP"


def find_images(folder, limit):
    """List up to `limit` image files of each class, and their labels."""
    paths, labels = [], []
    for subfolder in sorted(folder.glob("[!.]*")):
        files = sorted(subfolder.glob("[!.]*"))
        images = [path for path in files if path.suffix.lower() in SUFFIXES][:limit]
        paths += images
        labels += [subfolder.name] * len(images)
    return paths, labels


def load_grey(path):
    """Read one picture as grey levels, in the type that it was stored in."""
    image = load_image(path)
    if image.ndim == 2:
        return image
    if image.ndim > 3 or image.shape[-1] > 4:
        raise SystemExit(f"{path} is a volume, which the peers cannot take.")
    if image.shape[-1] < 3:
        return image[..., 0]
    luma = image[..., :3] @ [0.299, 0.587, 0.114]
    return (luma if image.dtype.kind == "f" else luma.round()).astype(image.dtype)


def to_8_bits(images):
    """Give GLCM and LBP their integers, on one scale so that contrast survives."""
    if all(image.dtype == np.uint8 for image in images):
        return images
    low = min(float(image.min()) for image in images)
    high = max(float(image.max()) for image in images)
    return [np.interp(i, (low, high), (0, 255)).round().astype("u1") for i in images]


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
        start = perf_counter()
        features = extract(images)
        seconds.append(perf_counter() - start)
    return features, 1000 * min(seconds) / len(images)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="a subfolder per class")
    parser.add_argument("--seed", type=int, default=0, help="of the splits; default: 0")
    parser.add_argument("--quick", action="store_true", help="a few files and splits")
    args = parser.parse_args(argv)
    limit, n_splits, repeats = (4, 2, 1) if args.quick else (None, 10, 5)

    paths, labels = find_images(args.folder, limit)
    counts = np.unique(labels, return_counts=True)[1]
    if len(counts) < 2 or counts.min() < 2:
        parser.error(f"{args.folder} needs 2 or more subfolders of 2 or more images")
    images = to_8_bits([load_grey(path) for path in paths])
    print(f"{len(images)} images, {len(counts)} classes, {n_splits} splits", flush=True)

    with threadpool_limits(1):
        rows = {name: timed(f, images, repeats) for name, f in extractors().items()}
    (ours, our_time), (patterns, lbp_time) = rows[PRESET], rows[LBP]
    rows[f"{PRESET} and {LBP}"] = np.hstack([ours, patterns]), our_time + lbp_time

    # An image with no answer stays in the test, so that every row has the same splits.
    classifier = make_pipeline(SimpleImputer(), StandardScaler(), SVC(C=100))
    splits = StratifiedShuffleSplit(n_splits, train_size=0.5, random_state=args.seed)
    print("\n| Features | Columns | Accuracy, % | ms an image | Time / LBP's |")
    print("|---|--:|--:|--:|--:|")
    for name, (features, time) in rows.items():
        scores = 100 * cross_val_score(classifier, features, labels, cv=splits)
        print(
            f"| {name} | {features.shape[1]} | {scores.mean():.1f} ± "
            f"{scores.std(ddof=1):.1f} | {time:.2f} | {time / lbp_time:.2f} |"
        )


if __name__ == "__main__":
    main()
