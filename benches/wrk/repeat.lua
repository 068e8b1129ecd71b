-- Sends the requests of the first file in turn. Each reply must be a 200 whose body holds the text of the second.
local common = require("common")
local next_request, expected

function init(args)
  next_request, expected = common.cycle(common.read(args[1])), common.read(args[2])[1]
end

request = common.requests(function()
  return next_request()
end)

function response(status, _, body)
  if status == 200 and (body or ""):find(expected, 1, true) then
    completed = completed + 1
  else
    common.refuse(status, body)
  end
end
