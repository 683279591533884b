// The C# client of bciserve: one file, for Unity or any .NET Standard 2.0 runtime.
// See docs/games.md.

using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Diagnostics;
using System.IO;
using System.Net.WebSockets;
using System.Runtime.Serialization;
using System.Runtime.Serialization.Json;
using System.Threading;
using System.Threading.Tasks;

namespace BciServe
{
    /// <summary>Act on Command. It is empty unless the user means something.</summary>
    [DataContract]
    public sealed class Decision
    {
        [DataMember(Name = "sequence")] public long Sequence;
        [DataMember(Name = "sampleIndex")] public long SampleIndex;
        /// <summary>"ok", "artifact", and so on; or "disconnected", from this client.</summary>
        [DataMember(Name = "status")] public string Status;
        [DataMember(Name = "reason")] public string Reason = "";
        [DataMember(Name = "label")] public string Label = "";
        [DataMember(Name = "command")] public string Command = "";
        [DataMember(Name = "probabilities")] public double[] Probabilities = { };
        [DataMember(Name = "evidence")] public double[] Evidence = { };
        [DataMember(Name = "decoderVersion")] public string DecoderVersion = "";
        [DataMember(Name = "marker")] public string Marker = "";
        [DataMember(Name = "replay")] public bool Replay;
        [DataMember(Name = "simulated")] public bool Simulated;
        [DataMember(Name = "validFor")] public double ValidFor;
        [DataMember(Name = "sentAt")] public double SentAt;
        /// <summary>It was polled too late, and has lost its command.</summary>
        public bool Expired;
        internal double ExpiresAt;
    }

    /// <summary>Classes gives the order of a decision's probabilities and evidence.</summary>
    [DataContract]
    public sealed class Session
    {
        [DataMember(Name = "classes")] public string[] Classes;
        [DataMember(Name = "restClass")] public string RestClass;
        [DataMember(Name = "decoderVersion")] public string DecoderVersion;
        [DataMember(Name = "threshold")] public double Threshold;
        [DataMember(Name = "sentAt")] public double SentAt;
    }

    /// <summary>Describes the samples that a game sends itself.</summary>
    [DataContract]
    public sealed class Source
    {
        [DataMember(Name = "channels")] public string[] Channels;
        [DataMember(Name = "sampleRate")] public double SampleRate;
        [DataMember(Name = "unit")] public string Unit = "uV";
        [DataMember(Name = "silence")] public double Silence = 0.5;
        [DataMember(Name = "simulated")] public bool Simulated;
    }

    /// <summary>The server has refused. Code is the name of a gRPC status.</summary>
    public sealed class RefusalException : Exception
    {
        public readonly string Code;

        internal RefusalException(string code, string message) : base(message) { Code = code; }
    }

    /// <summary>Call it from one thread. No method waits, and it reconnects by itself.</summary>
    public sealed class Client : IDisposable
    {
        const int FirstWaitMs = 100, LongestWaitMs = 1000, MostUnread = 10000, MostUnsent = 256;
        // Ten times what two machines' clocks drift apart.
        const double Drift = 1e-3;

        static readonly DataContractJsonSerializer Json =
            new DataContractJsonSerializer(typeof(Envelope));

        readonly Uri address;
        readonly string token;
        readonly Source source;
        readonly ConcurrentQueue<Decision> unread = new ConcurrentQueue<Decision>();
        readonly ConcurrentQueue<Envelope> unsent = new ConcurrentQueue<Envelope>();
        readonly SemaphoreSlim posted = new SemaphoreSlim(0);
        readonly CancellationTokenSource disposed = new CancellationTokenSource();
        volatile Session session;
        volatile RefusalException refusal;
        double leastDelay, lastArrival;
        long position;
        int failures;
        bool accepted;

        /// <summary>With no source, it follows the user's decisions from any other.</summary>
        /// <param name="server">Its HTTP port, like "ws://127.0.0.1:8080".</param>
        public Client(string server, string user, Source source = null, string token = null)
        {
            var url = new UriBuilder(server)
            {
                Path = source == null ? "/v1/watch" : "/v1/decode",
                Query = "user=" + Uri.EscapeDataString(user),
            };
            url.Scheme = url.Scheme.Replace("http", "ws");
            address = url.Uri;
            this.source = source;
            this.token = token;
            Task.Run(StayConnected);
        }

        /// <summary>Null until a session has opened.</summary>
        public Session Session => session;

        static double Now => (double)Stopwatch.GetTimestamp() / Stopwatch.Frequency;

        /// <summary>What has arrived. A refusal is thrown after the last decision.</summary>
        public List<Decision> Poll()
        {
            var failure = refusal;
            var decisions = new List<Decision>();
            while (unread.TryDequeue(out var decision))
            {
                decision.Expired = decision.ValidFor > 0 && !decision.Replay && Now >= decision.ExpiresAt;
                if (decision.Expired || decision.Status != "ok") decision.Command = "";
                decisions.Add(decision);
            }
            if (failure != null && decisions.Count == 0) throw failure;
            return decisions;
        }

        /// <summary>Every channel of the first sample, then of the second, and so on.</summary>
        public void Send(float[] samples)
        {
            if (source == null) throw new InvalidOperationException("Give the client a Source.");
            int width = source.Channels.Length;
            if (samples.Length % width != 0)
                throw new ArgumentException($"Each sample needs {width} values.", nameof(samples));
            var bytes = new byte[4 * samples.Length];
            Buffer.BlockCopy(samples, 0, bytes, 0, bytes.Length);
            var data = Convert.ToBase64String(bytes);
            Post(new Envelope { samples = new Samples { data = data, firstIndex = position, timestamp = Now } });
            position += samples.Length / width;
        }

        /// <summary>Reports samples that the source lost.</summary>
        public void Skip(int count) => position += count;

        /// <summary>Reports an event that follows the last sample sent.</summary>
        public void Mark(string name) =>
            Post(new Envelope { marker = new Marker { name = name, sampleIndex = position } });

        public void Dispose() => disposed.Cancel();

        // Behind a stalled link the oldest go, which the server sees as a gap.
        void Post(Envelope request)
        {
            unsent.Enqueue(request);
            if (unsent.Count <= MostUnsent || !unsent.TryDequeue(out var oldest)) posted.Release();
        }

        async Task StayConnected()
        {
            var random = new Random();
            while (!disposed.IsCancellationRequested)
            {
                string reason = $"Lost the server at {address.Authority}.";
                try
                {
                    await Converse();
                }
                catch (RefusalException error)
                {
                    // The server may still hold the old session, or be full for a moment.
                    bool busy = error.Code == "ALREADY_EXISTS" || error.Code == "RESOURCE_EXHAUSTED";
                    if (error.Code != "UNAVAILABLE" && !(accepted && busy))
                    {
                        refusal = error;
                        return;
                    }
                    reason = error.Message;
                }
                catch (Exception error)
                {
                    reason += " " + error.Message;
                }
                if (failures++ == 0) Keep(new Decision { Status = "disconnected", Reason = reason });
                double wait = Math.Min(LongestWaitMs, FirstWaitMs * Math.Pow(2, failures - 1));
                await Task.Delay((int)(wait * (0.5 + random.NextDouble() / 2)));
            }
        }

        async Task Converse()
        {
            using (var socket = new ClientWebSocket())
            using (var over = CancellationTokenSource.CreateLinkedTokenSource(disposed.Token))
            {
                // A proxy that is set for the web must not get brain signals.
                socket.Options.Proxy = null;
                if (token != null) socket.Options.SetRequestHeader("Authorization", "Bearer " + token);
                await socket.ConnectAsync(address, over.Token);
                leastDelay = double.PositiveInfinity;
                var sending = SendAll(socket, over.Token);
                try
                {
                    await ReceiveAll(socket, over.Token);
                }
                finally
                {
                    over.Cancel();
                    await sending.ContinueWith(task => task.Exception);
                }
            }
        }

        async Task SendAll(ClientWebSocket socket, CancellationToken over)
        {
            if (source == null) return;
            // What has waited for the link is too old.
            Envelope request;
            while (unsent.TryDequeue(out request)) { }
            request = new Envelope { open = source };
            while (true)
            {
                var text = new MemoryStream();
                lock (Json) Json.WriteObject(text, request);
                var bytes = new ArraySegment<byte>(text.ToArray());
                await socket.SendAsync(bytes, WebSocketMessageType.Text, true, over);
                do await posted.WaitAsync(over);
                while (!unsent.TryDequeue(out request));
            }
        }

        async Task ReceiveAll(ClientWebSocket socket, CancellationToken over)
        {
            var buffer = new ArraySegment<byte>(new byte[1 << 14]);
            var text = new MemoryStream();
            while (true)
            {
                var part = await socket.ReceiveAsync(buffer, over);
                if (part.MessageType == WebSocketMessageType.Close) return;
                text.Write(buffer.Array, 0, part.Count);
                if (!part.EndOfMessage) continue;
                double arrival = Now;
                Envelope response;
                lock (Json) response = (Envelope)Json.ReadObject(new MemoryStream(text.ToArray()));
                text.SetLength(0);
                Take(response, arrival);
            }
        }

        void Take(Envelope response, double arrival)
        {
            if (response.error != null)
                throw new RefusalException(response.error.code, response.error.message);
            accepted = true;
            failures = 0;
            if (response.opened != null)
            {
                Age(response.opened.SentAt, arrival);
                session = response.opened;
            }
            else if (response.decision != null)
            {
                var decision = response.decision;
                decision.Status = decision.Status.Replace("STATUS_", "").ToLowerInvariant();
                decision.ExpiresAt = arrival - Age(decision.SentAt, arrival) + decision.ValidFor;
                Keep(decision);
            }
        }

        void Keep(Decision decision)
        {
            unread.Enqueue(decision);
            if (unread.Count > MostUnread) unread.TryDequeue(out decision);
        }

        // The two ends share no clock, so it is the delay above the smallest seen lately.
        double Age(double sentAt, double arrival)
        {
            leastDelay = Math.Min(leastDelay + Drift * (arrival - lastArrival), arrival - sentAt);
            lastArrival = arrival;
            return arrival - sentAt - leastDelay;
        }

#pragma warning disable 649 // the serializer fills these
        [DataContract]
        sealed class Envelope
        {
            [DataMember(EmitDefaultValue = false)] public Source open;
            [DataMember(EmitDefaultValue = false)] public Samples samples;
            [DataMember(EmitDefaultValue = false)] public Marker marker;
            [DataMember(EmitDefaultValue = false)] public Session opened;
            [DataMember(EmitDefaultValue = false)] public Decision decision;
            [DataMember(EmitDefaultValue = false)] public Problem error;
        }

        [DataContract]
        sealed class Samples
        {
            [DataMember] public string data;
            [DataMember] public long firstIndex;
            [DataMember] public double timestamp;
        }

        [DataContract]
        sealed class Marker
        {
            [DataMember] public string name;
            [DataMember] public long sampleIndex;
        }

        [DataContract]
        sealed class Problem
        {
            [DataMember] public string code;
            [DataMember] public string message;
        }
#pragma warning restore 649
    }
}
