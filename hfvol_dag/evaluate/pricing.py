"""What better betas are worth: tests on pricing errors, and mean-variance portfolios (Bollerslev and Zhang 2003)."""

import numpy as np

from hfvol_dag.arrays import Floats
from hfvol_dag.columns import writable
from hfvol_dag.compute.scoring import positive_ranks
from hfvol_dag.measures.loadings import rolling_loadings
from hfvol_dag.models.covariance_forecast import Covariance, FactorCovariance
from hfvol_dag.models.factor_regression import fewest_days
from hfvol_dag.models.panel import Field


def paired_tests(differences: Floats) -> dict[str, float]:
    """The t, sign and signed-rank statistics (eqs. 10 and 11) of loss `differences`; positive when they tend to be.

    Each is standard normal if the differences are independent and centred on zero. The two rank tests skip zeros.
    """
    # Shifting the sign to the last bit gives words that sort by size, and sorting is far quicker than ranking.
    bits = writable(differences).view(np.uint64)
    words = bits << np.uint64(1) | bits >> np.uint64(63)
    words.sort()
    count, positive, rank_sum = positive_ranks(words)
    if count < 2 or np.ptp(differences) == 0:
        return dict.fromkeys(("t", "sign", "signed_rank"), np.nan)
    rank_variance = count * (count + 1) * (2 * count + 1) / 24
    return {
        "t": float(differences.mean() / differences.std(ddof=1) * np.sqrt(len(differences))),
        "sign": (positive - count / 2) / (count / 4) ** 0.5,
        "signed_rank": (rank_sum - count * (count + 1) / 4) / rank_variance**0.5,
    }


def regression_covariance(factors: Field, returns: Field) -> FactorCovariance:
    """The daily covariance, in factor form, of those labels of `returns` that have enough days and a residual."""
    days, size = factors.values.shape
    loadings = rolling_loadings(factors.values, returns.values, days, days - 1, fewest_days(days, size))[0]
    residuals = returns.values - factors.values @ loadings
    variances = np.nansum(residuals**2, axis=0) / np.maximum((~np.isnan(residuals)).sum(axis=0) - size, 1)
    keep, known = variances > 0, factors.values[~np.isnan(factors.values).any(axis=1)]
    symbols = tuple(np.array(returns.labels, dtype=object)[keep])
    return FactorCovariance(
        symbols, factors.labels, loadings.T[keep], known.T @ known / max(len(known), 1), variances[keep]
    )


def mean_variance_weights(covariance: Covariance, expected: Floats, variances: Floats) -> Floats:
    """The fully invested portfolios of highest expected return at each of `variances`, shape (variances, symbols).

    A variance below that of the minimum-variance portfolio cannot be had, and gets NaN.
    """
    safest = covariance.minimum_variance_weights()
    excess = expected - safest @ expected
    direction = covariance.solve(excess)
    spare = variances - covariance.portfolio_variance(safest)
    if not np.ptp(expected) > 0:
        return np.full((len(variances), len(expected)), np.nan)
    return safest + np.sqrt(np.where(spare >= 0, spare, np.nan) / (excess @ direction))[:, None] * direction


def switching_fee(returns: Floats, baseline: Floats, risk_aversion: float) -> float:
    """The fee a period that leaves an investor indifferent between simple `returns` and those of `baseline`.

    Utility is R - g / (2 (1 + g)) R^2 in gross returns R (Fleming, Kirby and Ostdiek 2001). NaN where no fee does,
    or where the mean return is beyond the point at which that utility starts to fall.
    """
    curvature = risk_aversion / (2 * (1 + risk_aversion))
    ours, theirs = 1 + returns, 1 + baseline
    gain = (ours - curvature * ours**2).mean() - (theirs - curvature * theirs**2).mean()
    slope = 1 - 2 * curvature * ours.mean()
    discriminant = slope**2 + 4 * curvature * gain
    if discriminant < 0 or slope <= 0 or 2 * curvature * theirs.mean() >= 1:
        return np.nan
    return float(2 * gain / (slope + np.sqrt(discriminant)))
