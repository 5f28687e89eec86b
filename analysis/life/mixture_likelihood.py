"""The log-likelihood of several populations, with its exact gradient and Hessian."""

import math

import numpy as np

from analysis.life.data import LifeData
from analysis.life.families import Family, Floats
from analysis.life.likelihood import LinearLikelihood, terms_at
from analysis.life.newton import Evaluation, impossible


def log_fractions(logits: Floats) -> Floats:
    """Each population's log share, given the log odds of all but the last against the last."""
    every = np.append(logits, 0.0)
    shares: Floats = every - np.logaddexp.reduce(every)
    return shares


class MixtureLikelihood:
    """Parameters are (slope, offset) for each failing population, and then the log odds.

    If `limited`, the last population never fails, and has no slope or offset.
    """

    def __init__(
        self, family: Family, data: LifeData, origin: float, failing: int, limited: bool
    ) -> None:
        self._single = LinearLikelihood(family, data, np.empty((0, len(data.lower))), origin)
        self._failing = failing
        self._limited = limited
        self._units = data.units

    def __call__(self, parameters: Floats) -> Evaluation:
        size, odds = len(parameters), slice(2 * self._failing, None)
        pairs = parameters[: 2 * self._failing].reshape(-1, 2)
        if not (pairs[:, 0] > 0).all():
            return impossible(size)
        log_shares = log_fractions(parameters[odds])
        shares = np.exp(log_shares[:-1])
        share_gradients = np.eye(len(log_shares), len(shares)) - shares
        value, gradient, hessian = self._single.constant, np.zeros(size), np.zeros((size, size))
        hessian[odds, odds] = self._units * (np.outer(shares, shares) - np.diag(shares))

        for rows, design in self._single.blocks:
            present = self._failing + (self._limited and rows.kind == "survivor")
            logs = np.zeros((present, len(rows.count))) + log_shares[:present, None]
            scores = np.zeros((present, size, len(rows.count)))
            scores[:, odds] = share_gradients[:present, :, None]
            each = [terms_at(self._single.family, rows.kind, pair @ design) for pair in pairs]
            for number, terms in enumerate(each):
                # A row that one population cannot reach belongs wholly to the others.
                unreachable = ~(terms.value > -1e6)
                terms.first[..., unreachable] = terms.second[..., unreachable] = 0
                logs[number] += np.where(unreachable, -np.inf, terms.value)
                scores[number, 2 * number : 2 * number + 2] = terms.row_gradients(design)
                if rows.kind == "exact":
                    logs[number] += math.log(pairs[number, 0])
                    scores[number, 2 * number] += 1 / pairs[number, 0]
            total = np.logaddexp.reduce(logs, axis=0)
            membership = np.exp(logs - total)
            weights = membership * rows.count
            mean_score = (scores * membership[:, None]).sum(axis=0)
            scores -= mean_score
            value += float(rows.count @ total)
            gradient += mean_score @ rows.count
            hessian += ((scores * weights[:, None]) @ scores.transpose(0, 2, 1)).sum(axis=0)
            for number, terms in enumerate(each):
                own = slice(2 * number, 2 * number + 2)
                hessian[own, own] += terms.hessian(design, weights[number])
                if rows.kind == "exact":
                    hessian[own.start, own.start] -= weights[number].sum() / pairs[number, 0] ** 2
        return value, gradient, hessian
