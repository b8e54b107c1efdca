# cmake -DOUTPUT=<source> -DFILES=<list> -P Embed.cmake: writes the definition of EmbeddedFile.

set(lookups "")
foreach(path IN LISTS FILES)
  cmake_path(GET path FILENAME name)
  file(SIZE ${path} size)
  file(READ ${path} bytes HEX)
  string(REGEX REPLACE "(..)" "\\\\x\\1" bytes "${bytes}")
  string(APPEND lookups "  if (name == \"${name}\") return std::string_view(\"${bytes}\", ${size});\n")
endforeach()

file(WRITE ${OUTPUT} "#include \"server/web/embedded.h\"

std::optional<std::string_view> lowrank::web::EmbeddedFile(std::string_view name) {
${lookups}  return std::nullopt;
}
")
