get_filename_component(header_directory .. ABSOLUTE)
add_test(NAME client_exports_test
         COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/exports_test.sh ${header_directory}/tidemark.h
                 $<TARGET_FILE:tidemark_shared> $<TARGET_FILE:tidemark_client>)

add_library(client_checks STATIC checks.c cluster.c mock.c)
target_link_libraries(client_checks
                      PUBLIC tidemark_client tidemark_json PkgConfig::CMOCKA PkgConfig::XXHASH)
target_compile_definitions(client_checks PRIVATE TIDEMARK_BINARY="$<TARGET_FILE:tidemark_command>")

foreach(topic arguments identity lease replies stale)
    tidemark_test(client_${topic}_test SOURCES ${topic}_test.c LIBRARIES client_checks)
endforeach()
target_link_options(client_lease_test PRIVATE LINKER:--wrap=clock_gettime)
foreach(topic calls failover feed fork isolation model transaction)
    tidemark_test(client_${topic}_test SOURCES ${topic}_test.c LIBRARIES client_checks)
    add_dependencies(client_${topic}_test tidemark_command)
endforeach()

# The manual's examples are one program, which links the shared library as a user's would.
set(page ${PROJECT_SOURCE_DIR}/docs/c-library.md)
add_custom_command(OUTPUT manual.c DEPENDS ${page} VERBATIM
                   COMMAND sed -n -e [[/^```c$/,/^```$/{/^```/!w manual.c]] -e "}" ${page})
add_executable(client_manual manual.c)
target_include_directories(client_manual PRIVATE ${header_directory})
target_link_libraries(client_manual PRIVATE tidemark_shared)
add_dependencies(client_calls_test client_manual)
target_compile_definitions(client_calls_test
                           PRIVATE MANUAL_PAGE="${page}" MANUAL_PROGRAM="$<TARGET_FILE:client_manual>")
