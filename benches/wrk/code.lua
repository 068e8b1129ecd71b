-- Sends the authorization requests of the first file in turn, and redeems each code by the request of the second.
local common = require("common")
local next_authorization, redemption
local codes = {}

function init(args)
  next_authorization, redemption = common.cycle(common.read(args[1])), common.read(args[2])[1]
end

request = common.requests(function()
  local code = table.remove(codes)
  return code and common.extend(redemption, code) or next_authorization()
end)

function response(status, headers, body)
  local code = (headers.location or ""):match("[?&]code=([^&]+)")
  if code then
    codes[#codes + 1] = code
  elseif status == 200 and body:find('"id_token"', 1, true) then
    completed = completed + 1
  else
    common.refuse(status, headers.location or body)
  end
end
