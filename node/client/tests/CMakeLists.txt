add_test(NAME client_exports_test
         COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/exports_test.sh ${CMAKE_CURRENT_SOURCE_DIR}/../tidemark.h
                 $<TARGET_FILE:tidemark_shared> $<TARGET_FILE:tidemark_client>)

add_library(client_checks STATIC checks.c cluster.c mock.c)
target_link_libraries(client_checks PUBLIC tidemark_client tidemark_json PkgConfig::CMOCKA
                                           PkgConfig::XXHASH)
target_compile_definitions(client_checks PRIVATE TIDEMARK_BINARY="$<TARGET_FILE:tidemark_command>")

tidemark_test(client_replies_test SOURCES replies_test.c LIBRARIES client_checks)
foreach(topic failover isolation model)
    tidemark_test(client_${topic}_test SOURCES ${topic}_test.c LIBRARIES client_checks)
    add_dependencies(client_${topic}_test tidemark_command)
    if(NOT EXISTS ${PROJECT_SOURCE_DIR}/node/replica/CMakeLists.txt)
        set_tests_properties(client_${topic}_test PROPERTIES DISABLED ON)
    endif()
endforeach()
