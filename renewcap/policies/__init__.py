"""Policies decide what capacity to order and when: rules, fixed plans and the feedback network."""
