-- A wrk script that sends wrong passwords. Its arguments are the Authorization header, the number of users
-- and the number of addresses. Its last line of output is JSON that counts the replies by status.
local threads = {}

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  authorization, users, addresses = args[1], tonumber(args[2]), tonumber(args[3])
  statuses = {}
end

function request()
  local address = math.random(addresses)
  return wrk.format("POST", nil, {
    ["Authorization"] = authorization,
    ["Content-Type"] = "application/x-www-form-urlencoded",
    ["X-Forwarded-For"] = string.format("2001:db8:%x:%x::1", math.floor(address / 65536), address % 65536),
  }, "grant_type=password&password=wrong&username=user" .. math.random(users))
end

function response(status)
  statuses[status] = (statuses[status] or 0) + 1
end

function done()
  local counts = {}
  for status, count in pairs(threads[1]:get("statuses")) do
    table.insert(counts, string.format('"%d": %d', status, count))
  end
  print("{" .. table.concat(counts, ", ") .. "}")
end
