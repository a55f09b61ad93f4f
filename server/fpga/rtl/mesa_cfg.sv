// The configuration unit: the AXI-Lite registers, and the key.
//
// The key shifts in through one register and locks itself with its last word. Only a wipe unlocks
// it, so no ciphertext meets a mixture of two keys, and nobody can probe a key by changing part
// of it. No path leads from the key to the read port.
module mesa_cfg #(
    parameter int Width  = 2048,
    parameter int Stages = 3,
    parameter int Digits = 1
) (
    input logic clk_i,
    input logic rst_ni,

    input  logic [11:0] awaddr_i,
    input  logic        awvalid_i,
    output logic        awready_o,
    input  logic [31:0] wdata_i,
    input  logic        wvalid_i,
    output logic        wready_o,
    output logic        bvalid_o,
    input  logic        bready_i,
    input  logic [11:0] araddr_i,
    input  logic        arvalid_i,
    output logic        arready_o,
    output logic [31:0] rdata_o,
    output logic        rvalid_o,
    input  logic        rready_i,

    output logic                                         wipe_o,
    output logic [mesa_pkg::key_bits(Width, Digits)-1:0] key_o,
    output logic                                         key_loaded_o
);
  localparam logic [11:0] RegMagic = 12'h00;
  localparam logic [11:0] RegVersion = 12'h04;
  localparam logic [11:0] RegWidth = 12'h08;
  localparam logic [11:0] RegStages = 12'h0c;
  localparam logic [11:0] RegKeyLoaded = 12'h10;
  localparam logic [11:0] RegWipe = 12'h14;
  localparam logic [11:0] RegKey = 12'h18;

  // Version 2 is a two-digit core without short passes.
  localparam int Version = Digits == 1 ? 1 : 3;
  localparam int KeyBits = mesa_pkg::key_bits(Width, Digits);
  localparam int KeyWords = KeyBits / 32;
  localparam int CountBits = $clog2(KeyWords + 1);

  // A write is taken in one cycle, once its address and its data are both on offer.
  logic write_q;
  assign awready_o = write_q;
  assign wready_o  = write_q;
  assign arready_o = !rvalid_o;

  always_ff @(posedge clk_i) begin
    if (!rst_ni) begin
      write_q  <= 1'b0;
      bvalid_o <= 1'b0;
      rvalid_o <= 1'b0;
      wipe_o   <= 1'b1;
    end else begin
      write_q  <= awvalid_i && wvalid_i && !write_q && !bvalid_o;
      bvalid_o <= bvalid_o ? !bready_i : write_q;
      rvalid_o <= rvalid_o ? !rready_i : arvalid_i;
      wipe_o   <= write_q && awaddr_i == RegWipe;
    end
  end

  always_ff @(posedge clk_i) begin
    if (arvalid_i && arready_o) begin
      unique case (araddr_i)
        RegMagic:     rdata_o <= mesa_pkg::Magic;
        RegVersion:   rdata_o <= Version;
        RegWidth:     rdata_o <= Width;
        RegStages:    rdata_o <= Stages;
        RegKeyLoaded: rdata_o <= 32'(key_loaded_o);
        default:      rdata_o <= '0;
      endcase
    end
  end

  logic [CountBits-1:0] words_q;
  assign key_loaded_o = words_q == CountBits'(KeyWords);

  always_ff @(posedge clk_i) begin
    if (wipe_o) begin
      key_o   <= KeyBits'(0);
      words_q <= '0;
    end else if (write_q && awaddr_i == RegKey && !key_loaded_o) begin
      key_o   <= {wdata_i, key_o[KeyBits-1:32]};
      words_q <= words_q + 1'b1;
    end
  end

endmodule
