"""What users call a model's states. They never see a stage."""

from meanfield.game.model import Model


def state_names(model: Model) -> tuple[str, ...]:
    """For each of the model's states."""
    return tuple(".".join(filter(None, labels)) for labels in model.space.labels)
