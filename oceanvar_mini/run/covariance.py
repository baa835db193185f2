"""B for one analysis."""

from oceanvar_mini.config.prior import prior_of
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.covariance.builder import Builder
from oceanvar_mini.covariance.terms import Covariance
from oceanvar_mini.run.domain import Domain
from oceanvar_mini.run.states import members_of


def build_covariance(domain: Domain, settings: Settings) -> Covariance:
    prior = prior_of(settings, domain.space, domain.date, domain.sizes)
    members = members_of(domain, settings) if prior.ensemble_weight > 0 else None
    kept = {} if domain.kept is None else domain.kept
    return Builder(domain, prior, kept, domain.caches, domain.adaptation.background).build(members)
