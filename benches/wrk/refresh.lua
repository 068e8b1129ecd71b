-- Sends the request of the first file with each refresh token of the second, and then with its successor.
local common = require("common")
local template, waiting

function init(args)
  template, waiting = common.read(args[1])[1], common.read(args[2])
end

request = common.requests(function()
  return common.extend(template, table.remove(waiting, 1) or "")
end)

function response(status, _, body)
  local successor = status == 200 and body:match('"refresh_token":"([^"]+)"')
  if successor then
    waiting[#waiting + 1] = successor
    completed = completed + 1
  else
    common.refuse(status, body)
  end
end
