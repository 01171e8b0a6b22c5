# Tests of the tree, the reclaimer and the sessions, and of the whole engine against a model.
foreach(part reclaim sessions tree)
    tidemark_test(${part}_test SOURCES tests/${part}_test.c LIBRARIES tidemark_engine)
endforeach()

tidemark_test(model_test
              SOURCES tests/model.c tests/model_leader.c tests/model_random.c tests/model_reads.c
                      tests/model_replicas.c tests/model_test.c tests/model_txn.c
              LIBRARIES tidemark_engine)
