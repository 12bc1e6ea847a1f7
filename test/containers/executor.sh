#!/bin/sh
# Answers one request of the executor protocol on stdin and stdout. It runs the shell script that Params.script
# holds in base64, with the request in $REQUEST, and its Result is what the script prints, again in base64.
length=0
while read -r name value && [ "${#name}" -gt 1 ]; do
  case $name in [Cc]ontent-[Ll]ength:) length=${value%?} ;; esac
done
[ "$length" -gt 0 ] || exit 0
REQUEST=$(head -c "$length")
export REQUEST
script=$(echo "$REQUEST" | sed -n 's/.*"script":"\([^"]*\)".*/\1/p' | base64 -d)
if printed=$(sh -c "$script" 2>&1 </dev/null); then success=true; else success=false; fi
body=$(printf '{"Success":%s,"Result":"\\"%s\\"","Output":"ran"}' "$success" "$(printf %s "$printed" | base64 -w0)")
printf 'HTTP/1.1 200 OK\r\nContent-Length: %s\r\nConnection: close\r\n\r\n%s' "${#body}" "$body"
