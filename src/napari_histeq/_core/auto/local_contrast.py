"""Auto's CLAHE settings: the local contrast that is added after the tone curve."""

from typing import NamedTuple

import numpy as np

from .features import ImageFeatures
from .numerics import TINY, largest_within, smoothstep
from .parameters import AUTO
from .spots import spot_loss
from .tone_curve import ToneCurve, gain_caps, lift_gain_cap


class LocalContrast(NamedTuple):
    """CLAHE's settings for one channel."""

    clip_limit: float
    background_share: float
    window: float  # pixels
    bins: int


def _clip_limit(features: ImageFeatures, curve: ToneCurve, share: float, amount: float) -> float:
    """Return the gain that noise and spots bear on top of the tone curve's."""
    shaded, structured = features.background.shading_weight, features.structured
    if not (features.measurable or shaded):
        return 1.0
    # Flat patches are part of the specimen in a dense image, and need gain in a dim corner.
    dense = smoothstep(structured.mean(), AUTO.dense_fraction)
    flat_gain = (
        AUTO.background_gain + dense * AUTO.dim_clip_limit + shaded * AUTO.shading_clip_limit
    )
    flat_cap, structure_cap = gain_caps(
        features.noise.total, features.noise.fine, amount, flat_gain
    )
    flat_cap = np.maximum(flat_cap, amount * AUTO.invisible_noise / features.noise.total)
    pixels = features.patch_pixels
    curve_gains = (curve(pixels).std(axis=0) + TINY) / (pixels.std(axis=0) + TINY)
    bearable = flat_cap ** (1 - structured) * structure_cap**structured / curve_gains

    # A window's contrast cannot grow past the full output, so bright objects set no limit.
    (bottoms, tops), base = curve(features.patch_ranges), curve(np.array(features.median))
    spans = np.maximum(tops - bottoms, share * np.maximum(tops - base, base - bottoms))
    # More than `clip_limit` digs holes into large, textured objects; only dim ones need it.
    greatest = min(max(features.background.needed_gain, AUTO.clip_limit), AUTO.dim_clip_limit)
    # On an evenly lit, empty background, CLAHE would only bring up the objects' glow.
    greatest **= amount * (1 - features.background.confidence * (1 - share))
    greatest = min(greatest, lift_gain_cap(features, *curve[:2], amount))
    greatest = max(greatest, features.background.needed_gain ** (shaded * amount))
    bearable = np.where(bearable * spans > 1, greatest, bearable.clip(1, greatest))

    def harm(clip_limit: float) -> float:
        clutter_gain = clip_limit ** (1 - share)  # a background gives its gain to the objects
        return spot_loss(features.spots, curve.knots, curve.heights, clutter_gain)

    # Under uneven illumination the gain goes to the dim part, which has the least noise.
    limit = float(
        np.percentile(
            bearable,
            np.interp(shaded, (0, 1), (AUTO.noisiest_percent, 100 - AUTO.quiet_percentile)),
        )
    )
    return largest_within(harm, amount * AUTO.spot_loss, 1, limit)


def local_contrast(
    features: ImageFeatures, curve: ToneCurve, side: int, amount: float
) -> LocalContrast:
    """Return the settings for planes whose longer side has `side` pixels."""
    background, past_one = features.background, max(amount - 1, 0)
    share = min(amount, 1) * background.shading_weight
    share += past_one * (background.confidence - share)
    # Past amount 1 the user asks for more than is safe. A background has its own way to give that.
    boost = AUTO.dim_clip_limit ** (past_one * (1 - share))
    limit = _clip_limit(features, curve, share, amount) * boost
    window = np.clip(side / AUTO.windows, AUTO.least_window, AUTO.largest_window)
    # A window must reach past the objects to find their background. Where no bin reaches the clip
    # limit, only a smaller one gives more contrast.
    window *= (1 + max(background.shading_weight, share)) / boost**0.5
    # With more bins than grey levels, the empty bins between them would take the gain.
    steepest = (np.diff(curve.heights) / np.diff(curve.knots)).max()
    bins = np.clip(1 / max(features.step * steepest, TINY), AUTO.curve_segments, AUTO.most_bins)
    return LocalContrast(round(limit, 2), round(share, 2), float(window), int(bins))
