"""The area under a Kaplan–Meier curve up to a horizon τ, and its variance, for a stack of samples.

With dⱼ events among the rⱼ subjects at risk at tⱼ, the curve is S(t) = Π (1 − dⱼ/rⱼ) over tⱼ ≤ t. Its area
estimates E min(T, τ), with the variance Σ Aⱼ² dⱼ / (rⱼ (rⱼ − dⱼ)), where Aⱼ is the area from tⱼ to τ.

Tied subjects are taken one at a time, with events before censorings. That gives the same product and the same
sum, and the numbers at risk are then n, n − 1, ..., 1 in every sample.

References
----------
Kaplan and Meier (1958), Journal of the American Statistical Association 53, 457–481.
"""

from __future__ import annotations

import numpy as np

from hypdsl.core.numerics import Array


def survival(events: Array) -> Array:
    """The curve after each subject. The last axis has the subjects in order, with 1 for an event."""
    at_risk = np.arange(events.shape[-1], 0, -1)
    return np.cumprod(1 - events / at_risk, -1)


def restricted_mean(times: Array, events: Array, horizon: float) -> tuple[Array, Array]:
    """The area and its variance, for times that are cut at the horizon. A curve stays level after its end."""
    at_risk = np.arange(events.shape[-1], 0, -1)
    strips = survival(events) * np.diff(times, append=horizon)
    beyond = np.cumsum(strips[..., ::-1], -1)[..., ::-1]
    # An event of the last subject leaves no area beyond it, so its term is 0.
    return times[..., 0] + beyond[..., 0], (events * beyond**2) @ (1 / (at_risk * np.maximum(at_risk - 1, 1)))
