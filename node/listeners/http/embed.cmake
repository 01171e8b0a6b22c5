# Writes the C source of PAGE_FILES (see page.h).
# Usage: cmake -DOUTPUT=FILE -DFILES=FILE;... -P embed.cmake

set(type.css "text/css; charset=utf-8")
set(type.html "text/html; charset=utf-8")
set(type.js "text/javascript; charset=utf-8")
set(type.svg "image/svg+xml")

foreach(file IN LISTS FILES)
    get_filename_component(name "${file}" NAME)
    get_filename_component(extension "${file}" LAST_EXT)
    string(MAKE_C_IDENTIFIER "${name}" array)
    set(path "page/${name}")
    if(name STREQUAL "index.html")
        set(path "")
    endif()

    file(READ "${file}" digits HEX)
    string(REGEX REPLACE "(..)" "0x\\1," bytes "${digits}")
    string(APPEND arrays "static const uint8_t ${array}[] = {${bytes}};\n")
    string(APPEND rows "    {\"${path}\", \"${type${extension}}\", {${array}, sizeof ${array}}},\n")
endforeach()

file(WRITE "${OUTPUT}" "#include \"node/listeners/http/page.h\"\n\n${arrays}\n"
                       "const PageFile PAGE_FILES[] = {\n${rows}    {NULL},\n};\n")
