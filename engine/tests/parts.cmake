# Tests of the tree, the reclaimer and the sessions, and of the whole engine against a model.
