"""The EATF: it anchors an emergency call, so that the call can be handed over."""
