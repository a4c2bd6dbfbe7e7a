"""Find the size of a radiograph's pixels in the patient.

X-rays spread on their way to the detector, so a pixel there covers less of the patient
than its own size. See the DICOM standard, part 3, sections 10.7.1 and C.8.11.5.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array
from .dicom_tags import numbers_of_each_frame
from .geometry import Geometry

# A larger ratio of the two distances means that they are not in the same unit.
_MAX_DISTANCE_RATIO = 10
_SAME = 1e-3  # The relative difference up to which two stated sizes are one.


def in_the_patient(geometry: Geometry, dataset: Any) -> Geometry:
    """Return `geometry` without the magnification of a radiograph in its spacing.

    Any other image, and one whose `PixelSpacing` is already corrected, keeps its own.
    A position stays as the file states it, as other tools draw their labels there.
    """
    if not _is_at_detector(dataset):
        return geometry
    sides = numbers_of_each_frame(
        dataset, "ProjectionPixelCalibration", "ObjectPixelSpacingInCenterOfBeam"
    )
    if not (sides.size and (sides > 0).all()):
        sides = np.outer(1 / _magnifications(dataset), geometry.spacing[-2:])
    if not np.allclose(sides, sides[0], rtol=_SAME, atol=0):
        return replace(geometry, flaw="its frames differ in magnification.")
    return replace(geometry, spacing=(*geometry.spacing[:-2], *sides[0].tolist()))


def _is_at_detector(dataset: Any) -> bool:
    """Return whether the only pixel size that a dataset states is its detector's."""
    detector = numbers_of_each_frame(
        dataset, "FramePixelDataProperties", "ImagerPixelSpacing"
    )
    stated = numbers_of_each_frame(dataset, "PixelMeasures", "PixelSpacing")
    if not detector.size:
        return False
    if not stated.size:
        return True
    # A PixelSpacing that merely repeats the detector's has not been corrected.
    is_calibrated = bool(dataset.get("PixelSpacingCalibrationType"))
    return not is_calibrated and np.allclose(stated, detector, rtol=_SAME, atol=0)


def _magnifications(dataset: Any) -> Array:
    """Return the magnification of each frame or of all, which is 1 if it is unknown."""
    stated = numbers_of_each_frame(
        dataset, "XRayGeometry", "EstimatedRadiographicMagnificationFactor"
    )
    if stated.size and np.all((stated >= 1) & np.isfinite(stated)):
        return stated
    # The standard defines the factor as the ratio of these two distances.
    to_detector = numbers_of_each_frame(
        dataset, "XRayGeometry", "DistanceSourceToDetector"
    )
    to_patient = numbers_of_each_frame(
        dataset, "XRayGeometry", "DistanceSourceToPatient"
    )
    if to_detector.size and to_patient.size:
        ratios = to_detector / to_patient
        if np.all((ratios >= 1) & (ratios < _MAX_DISTANCE_RATIO)):
            return ratios
    return np.ones(1)
