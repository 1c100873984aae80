-- Sends a load that wrk.mjs describes, checks every response, and prints the totals as JSON.
--
-- wrk does not tell which connection a response came on. So a response that calls for another
-- request puts it in a queue, and whichever connection is free next sends it.

local sign_in = require("sign_in")

local requests, queue, expected, follow_up = {}, {}, nil, nil

function init(args)
  local file, seed, pause_ms, token_head, token_form, password
  file, seed, pause_ms, expected, token_head, token_form, password = unpack(args)
  for request in assert(io.open(file, "rb")):read("*a"):gmatch("%Z+") do
    requests[#requests + 1] = request
  end
  math.randomseed(tonumber(seed))
  follow_up = token_head and sign_in(token_head, token_form, password)
  if pause_ms ~= "0" then
    delay = function() return tonumber(pause_ms) end
  end
  -- Global, for `done` to read.
  completed, failed, last_good, last_bad = 0, 0, "", ""
end

function request()
  return table.remove(queue, 1) or requests[math.random(#requests)]
end

function response(status, headers, body)
  body = body or ""
  if status == 200 and body:find(expected, 1, true) then
    completed, last_good = completed + 1, body
    return
  end
  local next_request = follow_up and follow_up(status, headers, body)
  if next_request then
    queue[#queue + 1] = next_request
  else
    failed, last_bad = failed + 1, status .. " " .. (headers.location or headers.Location or body)
  end
end

local thread

function setup(only_thread)
  thread = only_thread
end

local function quoted(text)
  return '"' .. text:gsub('[%c"\\]', function(byte) return ("\\u%04x"):format(byte:byte()) end) .. '"'
end

function done(summary, latency)
  local errors = summary.errors
  print(('{"seconds":%f,"p99":%f,"completed":%d,"failed":%d,"broken":%d,"lastGood":%s,"lastBad":%s}'):format(
    summary.duration / 1e6,
    latency:percentile(99) / 1e6,
    thread:get("completed"),
    thread:get("failed"),
    errors.connect + errors.read + errors.write + errors.timeout,
    quoted(thread:get("last_good")),
    quoted(thread:get("last_bad"))
  ))
end
