"""Whether the whole forecast density held, judged by its probability integral transform."""

import math

import numpy as np

from core.arrays import Floats
from core.diagnostics.residuals import autocorrelations, ljung_box, normal_scores, uniformity
from core.diagnostics.significance import Significance, chi_square


def assess_pit(pit: Floats) -> dict[str, Significance | None]:
    z = normal_scores(pit)
    return {
        "ks": uniformity(pit),
        "berkowitz": berkowitz(z),
        "ljung_box": ljung_box(autocorrelations(z), len(z)),
        "ljung_box_squares": ljung_box(autocorrelations(z * z), len(z)),
    }


def berkowitz(z: Floats) -> Significance | None:
    """Independent standard normals against an AR(1), given the first day (Berkowitz, 2001)."""
    if len(z) < 10:
        return None
    design, later = np.c_[np.ones(len(z) - 1), z[:-1]], z[1:]
    variance = np.mean((later - design @ np.linalg.lstsq(design, later)[0]) ** 2)
    if variance < 1e-18:
        return None
    return chi_square(float(later @ later) - len(later) * (1 + math.log(variance)), 3)
