add_subdirectory(json)
add_subdirectory(client)
add_subdirectory(http)
add_subdirectory(server)
