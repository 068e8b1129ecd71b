-- Helpers for the wrk scripts. The arguments after `--` are files of NUL-terminated strings.
local ffi = require("ffi")
ffi.cdef("int usleep(unsigned int microseconds);")

local ACCEPTING_MICROSECONDS = 100000
local common = {}
local threads = {}

-- These are global so that `done` can read them from the thread. A script counts each completed operation.
completed, wrong, first_wrong = 0, 0, ""

function common.read(path)
  local file, strings = assert(io.open(path, "rb")), {}
  for text in file:read("*a"):gmatch("(%Z*)%z") do
    strings[#strings + 1] = text
  end
  file:close()
  return strings
end

-- Returns a function that returns the items in turn, endlessly.
function common.cycle(items)
  local index = 0
  return function()
    index = index % #items + 1
    return items[index]
  end
end

-- Appends `value` to a request's form body, and corrects its Content-Length.
function common.extend(request, value)
  local head, form = request:match("^(.*Content%-Length: )%d+\r\n\r\n(.*)$")
  return head .. (#form + #value) .. "\r\n\r\n" .. form .. value
end

-- Delays the first request until the server has accepted every connection. Node accepts one connection in
-- each turn of its event loop, and under load that wait would dominate its p99. wrk calls the function once
-- before it connects, so the second call is the first real request.
function common.requests(next_request)
  local calls = 0
  return function()
    calls = calls + 1
    if calls == 2 then
      ffi.C.usleep(ACCEPTING_MICROSECONDS)
    end
    return next_request()
  end
end

function common.refuse(status, body)
  wrong = wrong + 1
  if wrong == 1 then
    first_wrong = status .. " " .. (body or ""):sub(1, 300)
  end
end

function setup(thread)
  threads[#threads + 1] = thread
end

function done(summary, latency)
  local errors, thread = summary.errors, threads[1]
  io.write(thread:get("first_wrong"), string.format(
    '\n{"completed": %d, "microseconds": %d, "p99_microseconds": %d, "errors": %d}\n',
    thread:get("completed"), summary.duration - ACCEPTING_MICROSECONDS, latency:percentile(99),
    errors.connect + errors.read + errors.write + errors.timeout + thread:get("wrong")
  ))
end

return common
