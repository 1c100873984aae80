-- The browser's and the application's part in a sign-in: which request a response calls for.

local users = 0

local function post(head, body)
  return head .. "content-length: " .. #body .. "\r\n\r\n" .. body
end

local function escaped(value)
  return (value:gsub("[^%w._~-]", function(byte) return ("%%%02X"):format(byte:byte()) end))
end

local function filled_in_form(page, cookie, password)
  users = users + 1
  local body = "username=user-" .. users .. "&password=" .. password
  for tag in page:gmatch('<input[^>]* type="hidden"[^>]*>') do
    body = body .. "&" .. tag:match(' name="([^"]*)"') .. "=" .. escaped(tag:match(' value="([^"]*)"'))
  end
  local host = wrk.host .. ":" .. wrk.port
  local path = page:match(' action="([^"]*)"'):gsub("^http://[^/]*", "")
  local head = "POST %s HTTP/1.1\r\nhost: %s\r\norigin: http://%s\r\ncookie: %s\r\n"
    .. "content-type: application/x-www-form-urlencoded\r\n"
  return post(head:format(path, host, host, cookie:match("^[^;]*")), body)
end

-- Without a password, a sign-in page is a wrong response: the session should have been enough.
return function(token_head, token_form, password)
  return function(status, headers, body)
    local code = status == 303 and (headers.location or headers.Location):match("[?&]code=([^&]+)")
    if code then
      return post(token_head, token_form .. "&code=" .. code)
    elseif password and status == 200 and headers["set-cookie"] and not body:find(' role="alert"', 1, true) then
      return filled_in_form(body, headers["set-cookie"], password)
    end
  end
end
