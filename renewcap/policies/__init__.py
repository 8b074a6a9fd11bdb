"""What to install and when: threshold rules and the feedback network."""
