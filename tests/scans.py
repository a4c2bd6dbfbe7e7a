"""DICOM files that say where they are."""

import numpy as np
from pydicom import Dataset, uid

AXIAL, OBLIQUE = (1, 0, 0, 0, 1, 0), (0.8, 0.6, 0, 0, 0, -1)


def item(**elements):
    dataset = Dataset()
    dataset.update(elements)
    return dataset


def save_ct(path, pixels, heights=(0,), cosines=AXIAL, model="MONOCHROME2"):
    """Save a slice, or frames at these heights, with pixels of 0.5 by 0.75 mm."""
    normal = np.cross(cosines[:3], cosines[3:])
    points = (np.array([10, -20, 30]) + np.outer(heights, normal)).round(4).tolist()
    names = "StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"
    blank = "PatientID PatientName PatientBirthDate PatientSex AccessionNumber StudyID"
    dataset = item(
        **{name: f"1.2.3.{i}" for i, name in enumerate(names)},
        **dict.fromkeys([*blank.split(), "StudyDate", "StudyTime"], ""),
        Modality="CT",
    )
    sizes = {"PixelSpacing": [0.5, 0.75], "SliceThickness": 1}
    if pixels.ndim == 2:
        dataset.SOPClassUID = uid.CTImageStorage
        dataset.update(sizes)
        dataset.ImageOrientationPatient = list(cosines)
        dataset.ImagePositionPatient = points[0]
    else:
        dataset.SOPClassUID = uid.EnhancedCTImageStorage
        shared = item(
            PixelMeasuresSequence=[item(**sizes)],
            PlaneOrientationSequence=[item(ImageOrientationPatient=list(cosines))],
        )
        dataset.SharedFunctionalGroupsSequence = [shared]
        dataset.PerFrameFunctionalGroupsSequence = [
            item(PlanePositionSequence=[item(ImagePositionPatient=point)])
            for point in points
        ]
    dataset.set_pixel_data(pixels, model, 8 * pixels.itemsize)
    dataset.save_as(path, enforce_file_format=True)
    return dataset
