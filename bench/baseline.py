"""The bounds in pure NumPy, written to be fast: what the package is timed against.

Queries go in chunks that fit the cache, all work is in place, and two cumulative sums serve both
bounds and every Gamma.
"""

import numpy as np

CHUNK_PAIRS = 1 << 15


class NumpyArm:
    """One arm, sorted once, with a Gaussian kernel."""

    def __init__(self, x: np.ndarray, y: np.ndarray, own: np.ndarray, bandwidth: float) -> None:
        order = np.argsort(y)
        self.y, self.odds = y[order], (1 - own[order]) / own[order]
        self.scale = 1 / (bandwidth * np.sqrt(2))
        self.x = np.ascontiguousarray(x[order].T * self.scale)
        self.underflows = (np.ptp(self.x, axis=1) ** 2).sum() > 600
        self.ones_and_y = np.column_stack([np.ones(len(y)), self.y])

    def bounds(self, at: np.ndarray, gammas: list[float], bisect: bool = False) -> np.ndarray:
        """Give an array of shape (2, m, g): the lower bounds, then the upper."""
        n, step = len(self.y), max(1, CHUNK_PAIRS * (8 if bisect else 1) // len(self.y))
        out = np.empty((2, len(at), len(gammas)))
        buffers = np.empty((4, min(step, len(at)), n))
        for first in range(0, len(at), step):
            queries = at[first : first + step] * self.scale
            k, work, mass, moment = buffers[:, : len(queries)]
            np.square(np.subtract(self.x[0], queries[:, :1], out=k), out=k)
            for j in range(1, len(self.x)):
                k += np.square(np.subtract(self.x[j], queries[:, j, None], out=work), out=work)
            if self.underflows:  # np.exp is several times slower where it underflows
                np.minimum(k, 600, out=k)
            np.exp(np.negative(k, out=k), out=k)
            fixed = k @ self.ones_and_y
            np.cumsum(np.multiply(k, self.odds, out=k), axis=1, out=mass)
            np.cumsum(np.multiply(k, self.y, out=k), axis=1, out=moment)
            if bisect:
                out[:, first : first + step] = self._bisect(fixed, mass, moment, gammas)
                continue
            for g, gamma in enumerate(gammas):
                for side, (below, extreme) in enumerate([(gamma, np.min), (1 / gamma, np.max)]):
                    # lambda(j), with the factor (below - above) cancelled from top and bottom.
                    above = 1 / below
                    gap = below - above
                    np.add(moment, (fixed[:, 1:] + above * moment[:, -1:]) / gap, out=k)
                    np.add(mass, (fixed[:, :1] + above * mass[:, -1:]) / gap, out=work)
                    out[side, first : first + step, g] = extreme(np.divide(k, work, out=k), axis=1)
        return out

    def _bisect(
        self, fixed: np.ndarray, mass: np.ndarray, moment: np.ndarray, gammas: list[float]
    ) -> np.ndarray:
        """Search as the core does, for all queries, sides and Gammas at once."""
        below = np.array([gammas, 1 / np.array(gammas)])[:, None, :]
        gap, rows = below - 1 / below, np.arange(len(mass))[:, None]
        top = (fixed[:, 1:] + moment[:, -1:] / below) / gap
        bottom = (fixed[:, :1] + mass[:, -1:] / below) / gap
        low, high = np.zeros(top.shape, int), np.full(top.shape, len(self.y) - 2)
        for _ in range(len(self.y).bit_length()):
            j = (low + high) >> 1
            is_past = (top + moment[rows, j]) / (bottom + mass[rows, j]) <= self.y[j + 1]
            low, high = np.where(is_past, low, j + 1), np.where(is_past, j, high)
        return (top + moment[rows, high]) / (bottom + mass[rows, high])


class NumpyWindows:
    """One arm with a compact kernel in one column. Each query reads only its window's rows."""

    def __init__(
        self, x: np.ndarray, y: np.ndarray, own: np.ndarray, bandwidth: float, kernel: str
    ) -> None:
        order = np.argsort(y)
        self.x, self.y, self.odds = x[order, 0], y[order], (1 - own[order]) / own[order]
        self.ranks = np.argsort(self.x).astype(np.int32)
        self.sorted_x = self.x[self.ranks]
        self.is_flat = kernel == "uniform"
        self.radius = bandwidth / 2 if self.is_flat else bandwidth

    def bounds(self, at: np.ndarray, gammas: list[float]) -> np.ndarray:
        """Give an array of shape (2, m, g): the lower bounds, then the upper."""
        out = np.empty((2, len(at), len(gammas)))
        firsts = np.searchsorted(self.sorted_x, at[:, 0] - self.radius)
        lasts = np.searchsorted(self.sorted_x, at[:, 0] + self.radius, side="right")
        for q, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
            rows = np.sort(self.ranks[first:last]).astype(np.intp)
            y, masses = self.y[rows], self.odds[rows]
            if self.is_flat:
                weight, total = len(y), y.sum()
            else:
                k = 1 - np.square((self.x[rows] - at[q, 0]) / self.radius)
                weight, total, masses = k.sum(), k @ y, k * masses
            mass, moment = np.cumsum(masses), np.cumsum(masses * y)
            for g, gamma in enumerate(gammas):
                for side, (below, extreme) in enumerate([(gamma, np.min), (1 / gamma, np.max)]):
                    gap = below - 1 / below
                    top = moment + (total + moment[-1] / below) / gap
                    out[side, q, g] = extreme(top / (mass + (weight + mass[-1] / below) / gap))
        return out


class NumpyEffect:
    """Both arms."""

    def __init__(
        self, x: np.ndarray, t: np.ndarray, y: np.ndarray, e: np.ndarray, bandwidth: float
    ) -> None:
        self.treated = NumpyArm(x[t], y[t], e[t], bandwidth)
        self.control = NumpyArm(x[~t], y[~t], 1 - e[~t], bandwidth)

    def bounds(self, at: np.ndarray, gammas: list[float], bisect: bool = False) -> np.ndarray:
        treated, control = (arm.bounds(at, gammas, bisect) for arm in (self.treated, self.control))
        return treated - control[::-1]
