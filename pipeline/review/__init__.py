"""The local page on which a user checks, corrects and audits a run."""
