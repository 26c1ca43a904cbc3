-- Makes wrk check every reply, and report as JSON.
wrk.headers["Authorization"] = "bench-key"
if os.getenv("BODY") then
  wrk.method = "POST"
  wrk.body = os.getenv("BODY")
  wrk.headers["Content-Type"] = "application/json"
end

local threads = {}
wrong = 0

function setup(thread)
  table.insert(threads, thread)
end

function response(status, headers, body)
  if status ~= 200 or not body:find('"data":"hello"', 1, true) then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout + threads[1]:get("wrong")
  io.write(string.format('{"rate":%f,"p99":%f,"failed":%d}\n', summary.requests / summary.duration * 1e6, latency:percentile(99) / 1000, failed))
end
