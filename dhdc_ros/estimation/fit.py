"""The Gaussian of least KL divergence from a clique's members, given its centre and its greatest radius.

The divergence splits into the position marginal, which carries all the constraints, and the velocity given
the position, which is an unconstrained regression. With S the members' scatter about the centre, the marginal is

    minimise tr(P^-1 S) + log det P   subject to   every member's ball inside alpha P,   alpha P <= radius^2 I.

For given multipliers Y of the containment constraints the answer is S + Y with its eigenvalues clipped.
"""

import numpy as np

from dhdc_ros.estimation.contents import Contents, Moments
from dhdc_ros.model.arrays import Floats, Ints

_ASCENT_STEPS = 80
_PADDING = 1.01  # on the members' balls, so that the ellipse is never tangent to one


def fit_marginals(contents: Contents, moments: Moments, balls: Floats, alpha: float) -> Floats:
    """Position covariances (G, 2, D, D) for centres and greatest radii given as balls (G, 2, D+1)."""
    dimension = contents.dimension
    centres, caps = balls[..., :-1], balls[..., -1] ** 2
    shift = moments.means[..., :dimension] - centres
    scatter = alpha * (moments.covariances[..., :dimension, :dimension] + shift[..., :, None] * shift[..., None, :])
    shapes = caps[..., None, None] * np.eye(dimension)
    # Most cliques fill their ball in every direction, and then the ball is the answer.
    slender = np.linalg.eigvalsh(scatter)[..., 0] < caps
    for end in range(2):
        if (chosen := slender[:, end]).any():
            rows = np.flatnonzero(chosen[contents.owners])
            offsets = contents.states[rows, end, :dimension] - centres[contents.owners[rows], end]
            radii, sizes = _PADDING * contents.radii[rows, end], np.diff(contents.edges)[chosen]
            shapes[chosen, end] = _contain(scatter[chosen, end], caps[chosen, end], sizes, offsets, radii)
    return shapes / alpha


def with_velocities(moments: Moments, centres: Floats, marginals: Floats) -> Moments:
    """Complete position marginals with the members' regression of velocity on position."""
    dimension = centres.shape[-1]
    position, velocity = slice(dimension), slice(dimension, None)
    scatter, cross = moments.covariances[..., position, position], moments.covariances[..., position, velocity]
    ridge = 1e-12 * marginals + 1e-30 * np.eye(dimension)  # members in a line, known exactly, have no inverse
    slope = np.linalg.solve(scatter + ridge, cross).swapaxes(-1, -2)
    means, covariances = moments.means.copy(), moments.covariances.copy()
    means[..., velocity] += (slope @ (centres - means[..., position])[..., None])[..., 0]
    means[..., position] = centres
    covariances[..., position, position] = marginals
    covariances[..., velocity, position] = slope @ marginals
    covariances[..., position, velocity] = marginals @ slope.swapaxes(-1, -2)
    covariances[..., velocity, velocity] += slope @ (marginals - scatter) @ slope.swapaxes(-1, -2)
    return Moments(means, covariances)


def _contain(scatter: Floats, caps: Floats, sizes: Ints, offsets: Floats, radii: Floats) -> Floats:
    """Dual ascent, with a step of its own for each member. Shapes here are alpha x covariance."""
    owners, firsts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
    floors = np.maximum(np.maximum.reduceat(radii, firsts) ** 2, 1e-8 * caps)  # implied by containment
    weights, paces = np.zeros(len(owners)), np.full(len(owners), 0.3)
    excess: Floats = np.zeros(len(owners))
    touching = np.zeros((len(owners), *scatter.shape[1:]))
    for ascent in range(_ASCENT_STEPS):
        squares, axes = np.linalg.eigh(scatter + np.add.reduceat(weights[:, None, None] * touching, firsts))
        squares = squares.clip(floors[:, None], caps[:, None])
        turned = np.einsum("mda,md->ma", axes[owners], offsets)
        form, moment = _farthest(squares[owners], turned, radii)
        if ascent == 0 and not (cut := np.maximum.reduceat(form, firsts) > 1).all():
            # Only the cliques that cut a member need multipliers.
            shapes, rows = _from_axes(squares, axes), cut[owners]
            if cut.any():
                shapes[cut] = _contain(scatter[cut], caps[cut], sizes[cut], offsets[rows], radii[rows])
            return shapes
        paces *= np.where((form - 1) * excess < 0, 0.6, np.where((weights > 0) & (ascent < 40), 1.3, 1.0))
        excess = form - 1
        weights = np.maximum(weights + paces * excess.clip(-0.5, 0.5), 0)
        # A ball on an axis touches at two points by turns, so average over the steps.
        touching += 2 / (ascent + 2) * (axes[owners] @ moment @ axes[owners].swapaxes(1, 2) - touching)
    # Ascent ends a hair outside. The ball contains everything, so go the least way towards it.
    low, high = np.zeros(len(sizes)), np.where(np.maximum.reduceat(form, firsts) > 1, 1.0, 0.0)
    for _ in range(16 if high.any() else 0):
        middle = (low + high) / 2
        trial = squares + middle[:, None] * (caps[:, None] - squares)
        outside = np.maximum.reduceat(_farthest(trial[owners], turned, radii)[0], firsts) > 1
        low, high = np.where(outside, middle, low), np.where(outside, high, middle)
    return _from_axes(squares + high[:, None] * (caps[:, None] - squares), axes)


def _from_axes(squares: Floats, axes: Floats) -> Floats:
    return (axes * squares[:, None, :]) @ axes.swapaxes(1, 2)


def _farthest(squares: Floats, centres: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """The greatest value on each ball of the form sum(y^2 / squares), and y y^T there. `squares` ascend.

    By the S-lemma, every nu above 1 / squares[0] bounds it by nu r^2 + sum(c^2 nu / (nu squares - 1)).
    Newton's method on the secular equation rises to the best nu from below.
    """
    inverse, radii = 1 / squares, np.maximum(radii, 1e-6 * np.sqrt(squares[:, 0]))
    pulls = inverse * centres
    nu = inverse[:, 0] * (1 + 1e-7) + np.abs(pulls[:, 0]) / radii
    for _ in range(6):
        gaps = nu[:, None] - inverse
        squared = ((pulls / gaps) ** 2).sum(1)
        slope = (pulls**2 / gaps**3).sum(1) + 1e-300
        nu = nu + np.maximum((np.sqrt(squared) / radii - 1) * squared / slope, 0)
    reach = pulls / (nu[:, None] - inverse)
    points = centres + reach
    moment = points[:, :, None] * points[:, None, :]
    moment[:, 0, 0] += np.maximum(radii**2 - (reach**2).sum(1), 0)
    return nu * radii**2 + (pulls * points).sum(1), moment
