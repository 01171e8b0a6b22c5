add_library(tidemark_engine STATIC
    engine.c image_check.c image_check_indexes.c image_load.c image_write.c pin.c prefetch.c
    renewals.c sweep.c view.c walk.c

    propose/branches.c propose/compaction.c propose/conflicts.c propose/decider.c
    propose/indexes.c propose/leases.c propose/path.c propose/pins.c propose/proposer.c
    propose/retries.c propose/transaction.c propose/unique.c propose/upkeep.c

    apply/applier.c apply/change.c apply/settle.c apply/steps.c

    answers.c author.c catalog.c chain.c commits.c compare.c database.c keyspace.c reclaim.c
    record.c sessions.c stored.c tree.c tree_read.c write_set.c)
target_link_libraries(tidemark_engine PUBLIC tidemark_base PkgConfig::URCU PkgConfig::XXHASH)

add_library(engine_exercise STATIC tests/exercise.c)
target_link_libraries(engine_exercise PUBLIC tidemark_engine)

if(CMOCKA_FOUND)
    add_library(engine_story STATIC tests/story.c)
    target_link_libraries(engine_story PUBLIC tidemark_engine tidemark_json PkgConfig::CMOCKA)
endif()
foreach(topic format index lease transaction txn vacuum view)
    tidemark_test(engine_${topic}_test SOURCES tests/${topic}_test.c LIBRARIES engine_story)
endforeach()
tidemark_test(engine_image_check_test SOURCES tests/image_check_test.c
              LIBRARIES engine_story engine_exercise)

include(tests/parts.cmake)
