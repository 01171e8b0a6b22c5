add_subdirectory(raft)
add_subdirectory(link)
