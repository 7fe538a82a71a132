"""The soft vote of PCA + K-means, a Gaussian mixture and an isolation forest, over any (sample, feature) matrix."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.ensemble import IsolationForest
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import StandardScaler

from pmuclean.frames.arrays import Floats

_KEPT_VARIANCE = 0.95  # PCA drops only directions that hold next to nothing
_TINY = 1e-9


@dataclass(frozen=True)
class Ballots:
    """What each member makes of each row. All are shaped (sample,), and higher is more abnormal."""

    kmeans: Floats  # distance to the nearest centre, in radii of the normal data: the member says 1 beyond 1
    mixture: Floats  # 0 to 1; 0.5 at the edge of the normal data
    forest: Floats  # the isolation score, 0 to 1; normal rows lie near or below 0.5

    @property
    def vote(self) -> Floats:
        """P = (S_kmeans × P_mixture + P_forest) / 2, from 0 to 1."""
        return ((self.kmeans > 1) * self.mixture + self.forest) / 2


class SoftVote:
    """The three members, fitted on a finite (sample, feature) matrix of at least two rows.

    trim: the share of the sample, the forest's worst, that the other two members do not learn from.
    tail: the share of what they learn from that lies beyond the edge of the normal data.
    margin: moves that edge outwards by this factor in distance, so that rows like the sample's get no votes.
    """

    def __init__(
        self,
        sample: Floats,
        *,
        trim: float = 0.0,
        tail: float = 0.01,
        margin: float = 1.0,
        n_clusters: int = 4,
        n_gaussians: int = 3,
        n_trees: int = 100,
        seed: int = 0,
    ) -> None:
        self._forest = IsolationForest(n_estimators=n_trees, random_state=seed).fit(sample)
        if trim > 0:
            most_normal_first = np.argsort(-self._forest.score_samples(sample), kind="stable")
            sample = sample[most_normal_first[: max(2, round(len(sample) * (1 - trim)))]]

        self._scaler = StandardScaler().fit(sample)
        scaled = self._scaler.transform(sample)
        # A sample with few distinct rows has fewer clusters than asked for, and no variance to explain. Both are fine.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning), np.errstate(invalid="ignore"):
            self._pca = PCA(_KEPT_VARIANCE, svd_solver="full").fit(scaled)
            self._kmeans = KMeans(min(n_clusters, len(sample)), n_init=1, random_state=seed)
            self._kmeans.fit(self._pca.transform(scaled))
            self._mixture = GaussianMixture(min(n_gaussians, len(sample)), reg_covar=1e-3, tol=1e-2, random_state=seed)
            self._mixture.fit(scaled)

        self._radius = max(margin * np.quantile(self._distance(scaled), 1 - tail), _TINY)
        self._usual_surprise, rare_surprise = np.quantile(-self._mixture.score_samples(scaled), [0.5, 1 - tail])
        # Surprise, the negative log-likelihood, grows as the square of distance.
        self._edge_surprise = max(margin**2 * (rare_surprise - self._usual_surprise), _TINY)

    def ballots(self, rows: Floats) -> Ballots:
        """Score a finite (sample, feature) matrix of at least one row."""
        scaled = self._scaler.transform(rows)
        surprise = (-self._mixture.score_samples(scaled) - self._usual_surprise) / self._edge_surprise
        return Ballots(
            kmeans=self._distance(scaled) / self._radius,
            mixture=expit(4 * (surprise - 1)),
            forest=-self._forest.score_samples(rows),
        )

    def _distance(self, scaled: Floats) -> Floats:
        return self._kmeans.transform(self._pca.transform(scaled)).min(axis=1)
