"""The chain of any waveform model, be it one of ours or the user's own object."""

from gmgm.models.chain import Chain, Chained
from gmgm.models.matched import MatchedModel
from gmgm.models.user_network import UserNetwork


def chain_of(model: object, name: str, given: bool = False) -> Chain:
    """Wrap a model, once.

    Parameters
    ----------
    model
        A `Model`, or any `WaveformModel`.
    name
        What messages call it.
    given
        Whether the chain is to take the amplitudes of a GMM or a rupture table, in place of the model's own.
    """
    if given and isinstance(model, MatchedModel):  # whose GMM then gives the margins
        model = model.model
    # A user's subclass may have a `generate` of its own, which must not be passed over.
    if isinstance(model, Chained) and type(model).__module__.startswith("gmgm."):
        return model._chain(given)
    network = UserNetwork(model, name)
    if not given:
        return Chain(None, network)
    from gmgm.models.borrowing import with_borrowed_matching  # which needs torch

    return with_borrowed_matching(network)
