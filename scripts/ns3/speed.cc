// The case of BenchmarkEightFlows in package simulate: eight Cubic transfers of
// 10,000 segments through 100 Mb/s and 100 packets, with round trips of 10 to 45 ms.
#include <ctime>
#include <iostream>

#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"

using namespace ns3;

// With IP, TCP, timestamps and PPP, a segment takes 1,500 bytes.
constexpr uint32_t flows = 8, segments = 10000, segmentBytes = 1446;

static uint64_t offered;

static void offer(Ptr<const Packet>) { offered++; }

int main() {
  Config::SetDefault("ns3::TcpL4Protocol::SocketType", StringValue("ns3::TcpCubic"));
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(segmentBytes));
  Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(1 << 22));
  Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(1 << 22));

  NodeContainer servers(flows), router(1), client(1);
  InternetStackHelper().InstallAll();
  Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.0");
  auto link = [&](Ptr<Node> from, Ptr<Node> to, const char* rate, Time delay, const char* queue) {
    PointToPointHelper helper;
    helper.SetDeviceAttribute("DataRate", StringValue(rate));
    helper.SetChannelAttribute("Delay", TimeValue(delay));
    helper.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue(queue));
    helper.DisableFlowControl();
    NetDeviceContainer devices = helper.Install(from, to);
    Ipv4Address far = addresses.Assign(devices).GetAddress(1);
    addresses.NewNetwork();
    return std::pair(devices.Get(0), far);
  };
  // ns-3 does not count the packet in service.
  auto [port, clientAddress] = link(router.Get(0), client.Get(0), "100Mbps", Time(0), "99p");
  port->TraceConnectWithoutContext("MacTx", MakeCallback(offer));

  for (uint32_t flow = 0; flow < flows; flow++) {
    link(servers.Get(flow), router.Get(0), "10Gbps", MicroSeconds(5000 + 2500 * flow), "10000p");
    InetSocketAddress socket(clientAddress, 5000 + flow);
    BulkSendHelper sender("ns3::TcpSocketFactory", socket);
    sender.SetAttribute("MaxBytes", UintegerValue(segments * segmentBytes));
    sender.SetAttribute("SendSize", UintegerValue(10 * segmentBytes));
    sender.Install(servers.Get(flow)).Start(MilliSeconds(10 * flow));
    PacketSinkHelper("ns3::TcpSocketFactory", socket).Install(client);
  }
  Ipv4GlobalRoutingHelper::PopulateRoutingTables();

  std::clock_t began = std::clock();
  Simulator::Run();
  double cpuS = double(std::clock() - began) / CLOCKS_PER_SEC;
  std::cout << offered << " " << cpuS << "\n";
  Simulator::Destroy();
}
