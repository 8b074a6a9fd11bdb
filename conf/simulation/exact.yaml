# From jump to jump, with no time-stepping error.
name: exact
