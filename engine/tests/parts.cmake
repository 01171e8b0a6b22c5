# Tests of the tree, the reclaimer and the sessions, and of the whole engine against a model.
foreach(part reclaim sessions tree)
    tidemark_test(${part}_test SOURCES tests/${part}_test.c LIBRARIES tidemark_engine)
endforeach()
